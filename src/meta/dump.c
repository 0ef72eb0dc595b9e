/* Writes out whole tables as changesets of inserts, a part at a time. */
#include "changeset.h"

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

static void add_row(GByteArray *to, sqlite3_stmt *row)
{
    changeset_add_change(to, SQLITE_INSERT);
    for (int i = 0, columns = sqlite3_column_count(row); i < columns; i++)
        changeset_add_value(to, sqlite3_column_value(row, i));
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
    int result = changeset_add_heading(heading, dump->reader, table);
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
