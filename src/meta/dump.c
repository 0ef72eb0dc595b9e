/* Writes out whole tables as changesets of inserts. The session extension can only make those with
 * every row in memory, so the encoding, which SQLite documents, is done here. */
#include "database.h"

#include <endian.h>
#include <errno.h>

enum {
    PART_BYTES = 4 << 20,
};

struct dump {
    sqlite3 *reader;
    GByteArray *part;
    int (*emit)(void *context, const GByteArray *changes);
    void *context;
    int rc; /* of `emit` */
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

/* The tables hold integers and blobs only. */
static void add_row(GByteArray *to, sqlite3_stmt *row)
{
    const guint8 start[] = {SQLITE_INSERT, 0};
    g_byte_array_append(to, start, sizeof start);
    for (int i = 0, columns = sqlite3_column_count(row); i < columns; i++) {
        sqlite3_value *value = sqlite3_column_value(row, i);
        if (sqlite3_value_type(value) == SQLITE_INTEGER) {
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
}

static int make_heading(sqlite3 *reader, const char *table, GByteArray *heading)
{
    sqlite3_stmt *columns = NULL;
    g_autoptr(GByteArray) keys = g_byte_array_new();
    const int result = sqlite3_prepare_v2(
        reader, "SELECT pk FROM pragma_table_info(?) ORDER BY cid", -1, &columns, NULL);
    if (result != SQLITE_OK)
        return result;
    sqlite3_bind_text(columns, 1, table, -1, SQLITE_STATIC);
    while (sqlite3_step(columns) == SQLITE_ROW)
        add_byte(keys, (unsigned)sqlite3_column_int(columns, 0));
    add_byte(heading, 'T');
    add_varint(heading, keys->len);
    g_byte_array_append(heading, keys->data, keys->len);
    g_byte_array_append(heading, (const guint8 *)table, (guint)strlen(table) + 1);
    return sqlite3_finalize(columns);
}

static void emit_part(struct dump *dump)
{
    dump->rc = dump->emit(dump->context, dump->part);
    g_byte_array_set_size(dump->part, 0);
}

static int dump_table(struct dump *dump, const char *table)
{
    g_autoptr(GByteArray) heading = g_byte_array_new();
    g_autofree char *sql = g_strconcat("SELECT * FROM ", table, NULL);
    sqlite3_stmt *rows = NULL;
    int result = make_heading(dump->reader, table, heading);
    if (result == SQLITE_OK)
        result = sqlite3_prepare_v2(dump->reader, sql, -1, &rows, NULL);
    if (result != SQLITE_OK)
        return result;
    for (bool first = true; dump->rc == 0 && sqlite3_step(rows) == SQLITE_ROW; first = false) {
        if (first || dump->part->len == 0)
            g_byte_array_append(dump->part, heading->data, heading->len);
        add_row(dump->part, rows);
        if (dump->part->len >= PART_BYTES)
            emit_part(dump);
    }
    return sqlite3_finalize(rows);
}

int dump_tables(sqlite3 *reader, int (*emit)(void *context, const GByteArray *changes),
                void *context, struct error *err)
{
    g_autoptr(GByteArray) part = g_byte_array_new();
    struct dump dump = {reader, part, emit, context, 0};
    for (const char *const *table = logged_tables; *table && dump.rc == 0; table++) {
        const int result = dump_table(&dump, *table);
        if (result != SQLITE_OK)
            return error_set(err, -EIO, "read the database: %s", database_reason(result));
    }
    if (dump.rc == 0 && part->len > 0)
        emit_part(&dump);
    return dump.rc;
}
