/* The open transaction: cutting its changes into commits, and saving to the file
 * exactly those that the log holds.
 *
 * Work goes on while a commit is being logged. To leave that later work out of the file, it is
 * rolled back to the cut, and applied again to the next transaction. */
#include "database.h"

#include "corefs/clock.h"
#include "corefs/log.h"

enum {
    SAVE_GAP_MS = 100, /* small commits in quick succession share one write of the file */
    SAVE_BYTES = 256 << 10,
    FULL_RETRY_MS = 500,
    REPLAY_BATCH = 8 << 20,
};

static void run(struct meta *meta, const char *sql)
{
    database_check(meta, database_try(meta, sql));
}

void changes_begin(struct meta *meta)
{
    run(meta, "BEGIN");
    meta->recorder = recorder_new(meta);
}

uint64_t meta_changes(const struct meta *meta)
{
    return meta->changes;
}

struct backlog meta_backlog(const struct meta *meta)
{
    const uint64_t unlogged = recorder_bytes(meta->recorder) + meta->cut->len;
    return (struct backlog){unlogged, unlogged + meta->unsaved->len};
}

uint64_t meta_version(const struct meta *meta)
{
    return meta->version;
}

void meta_signal_changes(struct meta *meta, pthread_cond_t *changed, uint64_t many)
{
    meta->changed = changed;
    meta->many = many;
}

void meta_wait_for_change(struct meta *meta)
{
    meta->first_is_awaited = true;
    (void)meta_wait(meta, meta->changed, NEVER);
    meta->first_is_awaited = false;
}

bool meta_is_full(const struct meta *meta)
{
    return meta->full_at != 0;
}

void meta_cut(struct meta *meta)
{
    if (meta->changes > 0) {
        counters_write(meta);
        segments_write(meta);
        recorder_copy(meta->recorder, meta->cut);
        recorder_clear(meta->recorder);
        meta->changes = 0;
    }
    if (meta->has_savepoint)
        run(meta, "RELEASE cut");
    run(meta, "SAVEPOINT cut");
    meta->has_savepoint = true;
}

bool meta_has_cut(const struct meta *meta)
{
    return meta->cut->len > 0;
}

/* SQLite would pass over the changes to a table that it does not have. */
static int insist_on_table(void *context, const char *table)
{
    struct meta *meta = context;
    if (!recorder_covers(meta->recorder, table))
        meta_fail(meta, "the log has a table that this corefs does not know");
    return !meta->failure;
}

static int refuse_conflict(void *context, int conflict, sqlite3_changeset_iter *change)
{
    (void)context;
    (void)conflict;
    (void)change;
    return SQLITE_CHANGESET_ABORT;
}

/* These changes have been recorded before, and must not be again. */
static void apply(struct meta *meta, const void *changes, size_t length)
{
    if (meta->failure || length == 0)
        return;
    const union {
        const void *unchanged;
        void *bytes;
    } input = {changes};
    recorder_pause(meta->recorder, true);
    const int result = sqlite3changeset_apply(meta->db, (int)length, input.bytes, insist_on_table,
                                              refuse_conflict, meta);
    recorder_pause(meta->recorder, false);
    if (result == SQLITE_ABORT)
        meta_fail(meta, "it disagrees with a commit in the log");
    database_check(meta, result);
}

static void write_head(struct meta *meta)
{
    QUERY(query, meta, "UPDATE head SET serial = ?, token = ?, excused = ?",
          NUMBER(meta->head.serial), NUMBER(meta->head.token), NUMBER(meta->excused));
    (void)query_next(&query);
}

static bool is_refusal(int result)
{
    return result == SQLITE_FULL || result == SQLITE_IOERR_WRITE ||
           result == SQLITE_IOERR_SHMSIZE || result == SQLITE_IOERR_FSYNC;
}

/* Leaves the next transaction open, holding whatever the file did not take. */
static void commit_file(struct meta *meta)
{
    write_head(meta);
    wal_before_commit(meta);
    const int result = database_try(meta, "COMMIT");
    if (is_refusal(result)) {
        if (!meta->full_at)
            log_event(LEVEL_ERROR,
                      "the database %s cannot be written: %s; the backends hold every commit, but "
                      "nothing can be added until there is room",
                      meta->file, sqlite3_errstr(result));
        meta->full_at = clock_ms();
        if (!sqlite3_get_autocommit(meta->db))
            run(meta, "ROLLBACK");
    } else if (database_check(meta, result)) {
        meta->full_at = 0;
        meta->head_is_saved = true;
        meta->saved_at = clock_ms();
        g_byte_array_unref(meta->unsaved);
        meta->unsaved = g_byte_array_new();
    }
    meta->has_savepoint = false;
    wal_after_commit(meta);
    run(meta, "BEGIN");
    apply(meta, meta->unsaved->data, meta->unsaved->len);
}

/* Takes the transaction back to what is in the log. */
static void rewind_to_log(struct meta *meta)
{
    if (meta->cut->len == 0 && meta->has_savepoint) {
        run(meta, "ROLLBACK TO cut");
        return;
    }
    run(meta, "ROLLBACK");
    run(meta, "BEGIN");
    apply(meta, meta->unsaved->data, meta->unsaved->len);
}

void changes_save(struct meta *meta)
{
    if (meta->head_is_saved || !meta->writable ||
        (meta->full_at && clock_ms() < meta->full_at + FULL_RETRY_MS))
        return;
    g_autoptr(GByteArray) later = g_byte_array_new();
    recorder_copy(meta->recorder, later);
    if (meta->changes > 0 || meta->cut->len > 0)
        rewind_to_log(meta);
    commit_file(meta);
    if (meta->cut->len > 0) {
        apply(meta, meta->cut->data, meta->cut->len);
        run(meta, "SAVEPOINT cut");
        meta->has_savepoint = true;
    }
    apply(meta, later->data, later->len);
}

void changes_logged(struct meta *meta, struct commit_id head)
{
    g_byte_array_append(meta->unsaved, meta->cut->data, meta->cut->len);
    g_byte_array_unref(meta->cut);
    meta->cut = g_byte_array_new();
    meta->head = head;
    meta->head_is_saved = false;
}

void changes_save_if_due(struct meta *meta)
{
    if (clock_ms() >= meta->saved_at + SAVE_GAP_MS || meta->unsaved->len >= SAVE_BYTES)
        changes_save(meta);
}

bool meta_is_behind(const struct meta *meta)
{
    return meta->writable && !meta->head_is_saved;
}

void changes_replay(struct meta *meta, GBytes *changes, struct commit_id head)
{
    gsize length = 0;
    const guint8 *bytes = g_bytes_get_data(changes, &length);
    apply(meta, bytes, length);
    meta->head = head;
    meta->head_is_saved = false;
    if (meta->writable)
        g_byte_array_append(meta->unsaved, bytes, (guint)length);
    if (meta->unsaved->len >= REPLAY_BATCH)
        changes_save(meta);
}
