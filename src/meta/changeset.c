/* The encoding of changesets. */
#include "changeset.h"

#include <endian.h>

enum {
    HEADING = 'T',
    KEYS_AT = 2, /* in the heading of a table with fewer than 128 columns */
    UNDEFINED = 0,
};

static void add_byte(GByteArray *to, unsigned value)
{
    const guint8 byte = (guint8)value;
    g_byte_array_append(to, &byte, 1);
}

static void add_varint(GByteArray *to, uint32_t value)
{
    for (unsigned shift = (g_bit_storage(value) - 1) / 7 * 7; shift > 0; shift -= 7)
        add_byte(to, 0x80 | value >> shift);
    add_byte(to, value & 0x7f);
}

int changeset_add_heading(GByteArray *to, sqlite3 *db, const char *table)
{
    sqlite3_stmt *columns = NULL;
    g_autoptr(GByteArray) keys = g_byte_array_new();
    const int result = sqlite3_prepare_v2(db, "SELECT pk FROM pragma_table_info(?) ORDER BY cid",
                                          -1, &columns, NULL);
    if (result != SQLITE_OK)
        return result;
    sqlite3_bind_text(columns, 1, table, -1, SQLITE_STATIC);
    while (sqlite3_step(columns) == SQLITE_ROW)
        add_byte(keys, (unsigned)sqlite3_column_int(columns, 0));
    add_byte(to, HEADING);
    add_varint(to, keys->len);
    g_byte_array_append(to, keys->data, keys->len);
    g_byte_array_append(to, (const guint8 *)table, (guint)strlen(table) + 1);
    return sqlite3_finalize(columns);
}

int heading_columns(const GByteArray *heading)
{
    return heading->data[KEYS_AT - 1];
}

bool heading_is_key(const GByteArray *heading, int column)
{
    return heading->data[KEYS_AT + column] != 0;
}

void changeset_add_change(GByteArray *to, int operation)
{
    const guint8 start[] = {(guint8)operation, 0};
    g_byte_array_append(to, start, sizeof start);
}

void changeset_add_value(GByteArray *to, sqlite3_value *value)
{
    if (!value) {
        add_byte(to, UNDEFINED);
    } else if (sqlite3_value_type(value) == SQLITE_INTEGER) {
        guint8 field[9] = {SQLITE_INTEGER};
        const uint64_t number = htobe64((uint64_t)sqlite3_value_int64(value));
        memcpy(field + 1, &number, sizeof number);
        g_byte_array_append(to, field, sizeof field);
    } else {
        const guint8 *bytes = sqlite3_value_blob(value);
        const guint length = (guint)sqlite3_value_bytes(value);
        add_byte(to, SQLITE_BLOB);
        add_varint(to, length);
        g_byte_array_append(to, bytes, length);
    }
}
