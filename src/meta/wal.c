/* Checkpoints, and the tie between the database file and its WAL.
 *
 * SQLite lays any WAL that it finds over any file, so a backup put back beside the WAL of a crash
 * would open as a mixture of the two. The first commit after each checkpoint therefore sets
 * `user_version` to one more than the file has, and a WAL that is further ahead is refused. */
#include "database.h"

#include <endian.h>
#include <errno.h>

enum {
    CHECKPOINT_PAGES = 4096,
    USER_VERSION_AT = 60,
};

static sqlite3_file *open_file(struct meta *meta, int which)
{
    sqlite3_file *file = NULL;
    sqlite3_file_control(meta->db, "main", which, &file);
    return file && file->pMethods ? file : NULL;
}

static uint32_t generation_in_file(struct meta *meta)
{
    sqlite3_file *file = open_file(meta, SQLITE_FCNTL_FILE_POINTER);
    uint32_t stored = 0;
    database_check(meta, file ? file->pMethods->xRead(file, &stored, sizeof stored, USER_VERSION_AT)
                              : SQLITE_CANTOPEN);
    return be32toh(stored);
}

static int note_wal_size(void *context, sqlite3 *db, const char *name, int pages)
{
    (void)db;
    (void)name;
    ((struct meta *)context)->wal_pages = pages;
    return SQLITE_OK;
}

void wal_attach(struct meta *meta)
{
    sqlite3_wal_hook(meta->db, note_wal_size, meta);
    meta->generation_due = true;
    PLAIN_QUERY(query, meta, "PRAGMA user_version");
    if (query_next(&query) && query_u32(&query, 0) - generation_in_file(meta) > 1)
        meta_fail(meta, "it does not belong with the WAL file beside it");
}

/* SQLite does not sync a checkpoint that it could not finish, and the generation that is counted
 * from must outlive a power cut. */
void wal_before_commit(struct meta *meta)
{
    if (!meta->generation_due)
        return;
    sqlite3_file *file = open_file(meta, SQLITE_FCNTL_FILE_POINTER);
    if (!database_check(meta,
                        file ? file->pMethods->xSync(file, SQLITE_SYNC_NORMAL) : SQLITE_CANTOPEN))
        return;
    g_autofree char *sql =
        g_strdup_printf("PRAGMA user_version = %d", (int32_t)(generation_in_file(meta) + 1));
    database_check(meta, sqlite3_exec(meta->db, sql, NULL, NULL, NULL));
}

/* A checkpoint that fails, or that a reader holds back, is tried again after the next commit. */
void wal_after_commit(struct meta *meta)
{
    meta->generation_due = meta->wal_pages >= CHECKPOINT_PAGES || meta->full_at;
    if (meta->generation_due)
        (void)sqlite3_wal_checkpoint_v2(meta->db, "main", SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
}

int wal_sync(struct meta *meta, struct error *err)
{
    sqlite3_file *wal = open_file(meta, SQLITE_FCNTL_JOURNAL_POINTER);
    if (!wal || wal->pMethods->xSync(wal, SQLITE_SYNC_NORMAL) != SQLITE_OK)
        return error_set(err, -EIO, "the database %s cannot be synced", meta->file);
    return 0;
}

int wal_empty(struct meta *meta, struct error *err)
{
    (void)database_try(meta, "ROLLBACK");
    const int result =
        sqlite3_wal_checkpoint_v2(meta->db, "main", SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    if (result != SQLITE_OK)
        return error_set(err, -EIO, "write the database %s: %s", meta->file,
                         database_reason(result));
    return 0;
}
