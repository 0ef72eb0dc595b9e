/* Prepared statements, and the failure that stops them all. */
#include "database.h"

#include "corefs/log.h"

#include <string.h>

void meta_fail(struct meta *meta, const char *reason)
{
    if (meta->failure)
        return;
    meta->failure = g_strdup(reason);
    if (meta->changed)
        log_event(LEVEL_ERROR,
                  "the database %s has failed: %s; nothing more is committed: unmount the pool and "
                  "run corefs-fsck",
                  meta->file, reason);
}

bool meta_has_failed(const struct meta *meta)
{
    return meta->failure != NULL;
}

const char *database_reason(int result)
{
    return result == SQLITE_IOERR_DATA ? "a page has the wrong checksum" : sqlite3_errstr(result);
}

bool database_check(struct meta *meta, int result)
{
    if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE)
        return true;
    meta_fail(meta, database_reason(result));
    return false;
}

static sqlite3_stmt *prepare(struct meta *meta, const char *sql)
{
    if (meta->failure)
        return NULL;
    sqlite3_stmt *statement = g_hash_table_lookup(meta->statements, sql);
    if (!statement &&
        database_check(meta, sqlite3_prepare_v3(meta->db, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                                &statement, NULL))) {
        const union {
            const char *text;
            gpointer key;
        } address = {sql};
        g_hash_table_insert(meta->statements, address.key, statement);
    }
    return statement;
}

struct query query_start(struct meta *meta, const char *sql, const struct value *values,
                         size_t count)
{
    sqlite3_stmt *statement = prepare(meta, sql);
    for (int i = 0; statement && i < (int)count; i++) {
        const struct value *value = &values[i];
        database_check(meta, value->bytes ? sqlite3_bind_blob64(statement, i + 1, value->bytes,
                                                                value->length, SQLITE_STATIC)
                                          : sqlite3_bind_int64(statement, i + 1, value->number));
    }
    return (struct query){meta, statement};
}

bool query_next(struct query *query)
{
    if (!query->statement || query->meta->failure)
        return false;
    const int result = sqlite3_step(query->statement);
    return database_check(query->meta, result) && result == SQLITE_ROW;
}

void query_end(struct query *query)
{
    sqlite3_reset(query->statement);
}

void database_note_change(struct meta *meta)
{
    meta->changes++;
    meta->version++;
    if (meta->changed &&
        ((meta->changes == 1 && meta->first_is_awaited) || meta->changes == meta->many))
        pthread_cond_signal(meta->changed);
}

int query_change(struct meta *meta, const char *sql, const struct value *values, size_t count)
{
    AUTO(query_end) struct query query = query_start(meta, sql, values, count);
    (void)query_next(&query);
    const int changed = meta->failure ? 0 : sqlite3_changes(meta->db);
    if (changed > 0)
        database_note_change(meta);
    return changed;
}

int database_try(struct meta *meta, const char *sql)
{
    PLAIN_QUERY(query, meta, sql);
    return query.statement ? sqlite3_step(query.statement) : SQLITE_ERROR;
}

uint64_t query_u64(const struct query *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query->statement, column);
}

uint32_t query_u32(const struct query *query, int column)
{
    return (uint32_t)query_u64(query, column);
}

const void *query_blob(const struct query *query, int column, size_t *length)
{
    const void *bytes = sqlite3_column_blob(query->statement, column);
    *length = bytes ? (size_t)sqlite3_column_bytes(query->statement, column) : 0;
    return bytes ? bytes : "";
}

void query_copy(const struct query *query, int column, void *to, size_t size)
{
    size_t length = 0;
    const void *bytes = query_blob(query, column, &length);
    if (length == size)
        memcpy(to, bytes, size);
    else
        meta_fail(query->meta, "a value has the wrong length");
}

void query_text(const struct query *query, int column, char *to, size_t room)
{
    size_t length = 0;
    const void *bytes = query_blob(query, column, &length);
    if (length >= room) {
        meta_fail(query->meta, "a name is too long");
        length = 0;
    }
    memcpy(to, bytes, length);
    to[length] = '\0';
}

GArray *query_ids(struct query *query)
{
    GArray *ids = g_array_new(FALSE, FALSE, sizeof(row_id));
    while (query_next(query)) {
        const row_id id = {query_u64(query, 0)};
        g_array_append_val(ids, id);
    }
    return ids;
}
