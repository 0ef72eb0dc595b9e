/* Records each change to the logged tables as it is made. SQLite's sessions would look every row up
 * again at a commit, and prepare their statements anew, which took a fifth of a small fsync.
 *
 * A row that changes twice is recorded twice. The order holds within a table, and between tables it
 * does not matter. */
#include "changeset.h"

enum {
    MOST_COLUMNS = 16,
    MOST_UNSAVED = INT32_MAX - (1 << 20), /* records and changesets have 31 bits for a length */
    KEPT_BYTES = 64 << 10,                /* of a table's buffer, from one commit to the next */
};

struct table {
    const char *name;
    GByteArray *heading, *changes;
};

struct recorder {
    struct meta *meta;
    bool paused;
    size_t bytes; /* of all tables' changes */
    unsigned count;
    struct table tables[];
};

struct values {
    sqlite3_value *old[MOST_COLUMNS], *new[MOST_COLUMNS];
};

static bool is_same(sqlite3_value *a, sqlite3_value *b)
{
    if (sqlite3_value_type(a) != sqlite3_value_type(b))
        return false;
    if (sqlite3_value_type(a) == SQLITE_INTEGER)
        return sqlite3_value_int64(a) == sqlite3_value_int64(b);
    const size_t length = (size_t)sqlite3_value_bytes(a);
    return length == (size_t)sqlite3_value_bytes(b) &&
           (length == 0 || memcmp(sqlite3_value_blob(a), sqlite3_value_blob(b), length) == 0);
}

/* Leaves the key and the columns that change. Returns whether any do. */
static bool leave_out_unchanged(struct meta *meta, const struct table *table, struct values *values)
{
    bool changed = false;
    for (int i = 0; i < heading_columns(table->heading); i++) {
        const bool is_key = heading_is_key(table->heading, i);
        if (is_same(values->old[i], values->new[i])) {
            values->new[i] = NULL;
            values->old[i] = is_key ? values->old[i] : NULL;
        } else if (is_key) {
            meta_fail(meta, "a primary key was about to change");
        } else {
            changed = true;
        }
    }
    return changed;
}

static void record_in(struct meta *meta, const struct table *table, int operation)
{
    const int columns = heading_columns(table->heading);
    const bool has_old = operation != SQLITE_INSERT, has_new = operation != SQLITE_DELETE;
    struct values values = {0};
    for (int i = 0; i < columns; i++)
        if ((has_old &&
             !database_check(meta, sqlite3_preupdate_old(meta->db, i, &values.old[i]))) ||
            (has_new && !database_check(meta, sqlite3_preupdate_new(meta->db, i, &values.new[i]))))
            return;
    if (operation == SQLITE_UPDATE && !leave_out_unchanged(meta, table, &values))
        return;
    changeset_add_change(table->changes, operation);
    for (int i = 0; has_old && i < columns; i++)
        changeset_add_value(table->changes, values.old[i]);
    for (int i = 0; has_new && i < columns; i++)
        changeset_add_value(table->changes, values.new[i]);
}

static const struct table *table_named(const struct recorder *recorder, const char *name)
{
    for (unsigned i = 0; i < recorder->count; i++)
        if (strcmp(recorder->tables[i].name, name) == 0)
            return &recorder->tables[i];
    return NULL;
}

static void record(void *context, sqlite3 *db G_GNUC_UNUSED, int operation,
                   const char *database G_GNUC_UNUSED, const char *name,
                   sqlite3_int64 old_key G_GNUC_UNUSED, sqlite3_int64 new_key G_GNUC_UNUSED)
{
    struct recorder *recorder = context;
    const struct table *table = recorder->paused ? NULL : table_named(recorder, name);
    if (!table || recorder->meta->failure)
        return;
    const size_t before = table->changes->len;
    record_in(recorder->meta, table, operation);
    recorder->bytes += table->changes->len - before;
    if (meta_backlog(recorder->meta).unsaved > MOST_UNSAVED)
        meta_fail(recorder->meta, "the changes of one commit do not fit in 2 GiB");
}

struct recorder *recorder_new(struct meta *meta)
{
    unsigned count = 0;
    while (logged_tables[count])
        count++;
    struct recorder *recorder = g_malloc(sizeof *recorder + count * sizeof(struct table));
    *recorder = (struct recorder){.meta = meta, .count = count};
    for (unsigned i = 0; i < count; i++) {
        struct table *table = &recorder->tables[i];
        *table = (struct table){logged_tables[i], g_byte_array_new(), g_byte_array_new()};
        if (database_check(meta, changeset_add_heading(table->heading, meta->db, table->name)) &&
            (heading_columns(table->heading) == 0 ||
             heading_columns(table->heading) > MOST_COLUMNS))
            meta_fail(meta, "its tables are not those of a pool");
    }
    sqlite3_preupdate_hook(meta->db, record, recorder);
    return recorder;
}

void recorder_free(struct recorder *recorder)
{
    sqlite3_preupdate_hook(recorder->meta->db, NULL, NULL);
    for (unsigned i = 0; i < recorder->count; i++) {
        g_byte_array_unref(recorder->tables[i].heading);
        g_byte_array_unref(recorder->tables[i].changes);
    }
    g_free(recorder);
}

bool recorder_covers(const struct recorder *recorder, const char *table)
{
    return table_named(recorder, table) != NULL;
}

size_t recorder_bytes(const struct recorder *recorder)
{
    return recorder->bytes;
}

void recorder_pause(struct recorder *recorder, bool paused)
{
    recorder->paused = paused;
}

void recorder_copy(const struct recorder *recorder, GByteArray *to)
{
    for (unsigned i = 0; i < recorder->count; i++) {
        const struct table *table = &recorder->tables[i];
        if (table->changes->len > 0) {
            g_byte_array_append(to, table->heading->data, table->heading->len);
            g_byte_array_append(to, table->changes->data, table->changes->len);
        }
    }
}

void recorder_clear(struct recorder *recorder)
{
    recorder->bytes = 0;
    for (unsigned i = 0; i < recorder->count; i++) {
        struct table *table = &recorder->tables[i];
        if (table->changes->len > KEPT_BYTES)
            g_free(g_byte_array_steal(table->changes, NULL));
        else
            g_byte_array_set_size(table->changes, 0);
    }
}
