/* Opening and closing the database, its lock, and its counters. */
#include "database.h"

#include "corefs/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* The log on the backends makes a commit durable, so the WAL is not synced for each one. Pages do
 * not spill: a full disk must show at a commit, where it can be survived. */
static const char connection_settings[] = "PRAGMA synchronous = NORMAL;"
                                          "PRAGMA secure_delete = OFF;"
                                          "PRAGMA cache_size = -65536;"
                                          "PRAGMA cache_spill = OFF;"
                                          "PRAGMA temp_store = MEMORY;"
                                          "PRAGMA mmap_size = 0;"
                                          "PRAGMA journal_size_limit = 33554432;";

static void finalize(gpointer statement)
{
    sqlite3_finalize(statement);
}

static int connect_to(const char *file, int mode, sqlite3 **db)
{
    const int result = sqlite3_open_v2(file, db, mode | SQLITE_OPEN_NOMUTEX, page_sums_vfs());
    if (result != SQLITE_OK)
        return result;
    sqlite3_busy_timeout(*db, 10 * 1000);
    return sqlite3_extended_result_codes(*db, 1);
}

static bool has_wal(const char *file)
{
    g_autofree char *wal = g_strconcat(file, "-wal", NULL);
    struct stat facts;
    return stat(wal, &facts) == 0 && facts.st_size > 0;
}

static void run_script(struct meta *meta, const char *sql)
{
    if (!meta->failure)
        database_check(meta, sqlite3_exec(meta->db, sql, NULL, NULL, NULL));
}

static struct meta *meta_new(const char *file, bool writable)
{
    struct meta *meta = g_new0(struct meta, 1);
    pthread_mutex_init(&meta->lock, NULL);
    meta->file = g_strdup(file);
    meta->writable = writable;
    meta->head_is_saved = true;
    meta->statements = g_hash_table_new_full(NULL, NULL, NULL, finalize);
    meta->segment_changes = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free);
    meta->unsaved = g_byte_array_new();
    meta->cut = g_byte_array_new();

    /* Closing removes the WAL, after a checkpoint. That changes nothing only if it is empty. */
    const bool keep_wal = has_wal(file);
    if (database_check(meta, connect_to(file, SQLITE_OPEN_READWRITE, &meta->db)))
        sqlite3_db_config(meta->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, (int)keep_wal, NULL);
    meta->recent = recent_new(meta->db);
    return meta;
}

void meta_close(struct meta *meta)
{
    if (!meta)
        return;
    /* On a full disk, the files that are left hold the room that the next opening needs. */
    if (meta->writable && !meta->failure)
        sqlite3_db_config(meta->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, (int)meta_is_full(meta),
                          NULL);
    g_clear_pointer(&meta->recorder, recorder_free);
    g_hash_table_unref(meta->statements);
    sqlite3_close(meta->db);
    recent_free(meta->recent);
    g_hash_table_unref(meta->segment_changes);
    g_byte_array_unref(meta->unsaved);
    g_byte_array_unref(meta->cut);
    pthread_mutex_destroy(&meta->lock);
    g_free(meta->failure);
    g_free(meta->file);
    g_free(meta);
}

void meta_delete(const char *file)
{
    static const char *const endings[] = {"", "-wal", "-shm", "-journal"};
    for (size_t i = 0; i < G_N_ELEMENTS(endings); i++) {
        g_autofree char *path = g_strconcat(file, endings[i], NULL);
        (void)unlink(path);
    }
}

static int hand_over(struct meta *made, struct meta **meta, struct error *err)
{
    if (made->failure) {
        error_write(err, "database %s: %s", made->file, made->failure);
        meta_close(made);
        return -EIO;
    }
    *meta = made;
    return 0;
}

int database_create_empty(const char *file, struct meta **meta, struct error *err)
{
    const int fd = open(file, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0) {
        const int rc = last_errno();
        return error_sys(err, rc, "make the database %s", file);
    }
    close(fd);

    struct meta *made = meta_new(file, true);
    int reserved = PAGE_SUM_BYTES;
    run_script(made, "PRAGMA page_size = 4096");
    if (!made->failure)
        sqlite3_file_control(made->db, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    run_script(made, "PRAGMA journal_mode = WAL");
    run_script(made, connection_settings);
    wal_attach(made);
    run_script(made, "BEGIN");
    run_script(made, database_schema);
    run_script(made, "COMMIT");
    if (!made->failure)
        changes_begin(made);
    return hand_over(made, meta, err);
}

int meta_create(const char *file, const struct pool_settings *settings, struct meta **meta,
                struct error *err)
{
    struct meta *made = NULL;
    const int rc = database_create_empty(file, &made, err);
    if (rc < 0)
        return rc;
    made->settings = *settings;
    CHANGE(made, "INSERT INTO pool VALUES(1, ?, ?, ?, ?, ?, ?, ?)", NUMBER(FORMAT_VERSION),
           BLOB(&settings->uuid, sizeof settings->uuid), NUMBER(settings->code.n),
           NUMBER(settings->code.k), NUMBER(settings->code.t), NUMBER(settings->block_size),
           NUMBER(settings->shared_devices));
    return hand_over(made, meta, err);
}

static void load_settings(struct meta *meta)
{
    PLAIN_QUERY(query, meta, "SELECT version, uuid, n, k, t, block_size, shared_devices FROM pool");
    if (!query_next(&query)) {
        meta_fail(meta, "it describes no pool");
        return;
    }
    if (query_u32(&query, 0) != FORMAT_VERSION) {
        meta_fail(meta, "its format version is not one that this corefs knows");
        return;
    }
    struct pool_settings *settings = &meta->settings;
    query_copy(&query, 1, &settings->uuid, sizeof settings->uuid);
    settings->code =
        (struct code){query_u32(&query, 2), query_u32(&query, 3), query_u32(&query, 4)};
    settings->block_size = query_u32(&query, 5);
    settings->shared_devices = query_u32(&query, 6);
    if (code_check(settings->code, NULL) < 0 || settings->block_size < MIN_BLOCK_SIZE ||
        settings->block_size > MAX_BLOCK_SIZE)
        meta_fail(meta, "it describes an impossible code");
}

void database_load(struct meta *meta)
{
    load_settings(meta);
    PLAIN_QUERY(query, meta, "SELECT id, value FROM counters");
    while (query_next(&query))
        if (query_u64(&query, 0) < COUNTERS)
            meta->counters[query_u64(&query, 0)] = query_u64(&query, 1);
    memcpy(meta->counters_written, meta->counters, sizeof meta->counters);
    segments_load_usage(meta);
}

static void load_head(struct meta *meta)
{
    PLAIN_QUERY(query, meta, "SELECT serial, token, excused FROM head");
    if (!query_next(&query))
        return;
    meta->head = (struct commit_id){query_u64(&query, 0), query_u64(&query, 1)};
    meta->excused = query_u64(&query, 2);
}

int meta_open(const char *file, bool writable, struct meta **meta, struct error *err)
{
    /* SQLite would take an empty file for a new database, and delete the WAL beside it. */
    struct stat facts;
    if (stat(file, &facts) < 0) {
        const int rc = last_errno();
        return error_sys(err, rc, "database %s", file);
    }
    if (facts.st_size < PAGE_BYTES)
        return error_set(err, -EIO, "database %s: it has been cut short", file);

    struct meta *opened = meta_new(file, writable);
    run_script(opened, connection_settings);
    wal_attach(opened);
    database_load(opened);
    load_head(opened);
    if (!opened->failure)
        changes_begin(opened);
    return hand_over(opened, meta, err);
}

int database_open_reader(const struct meta *meta, sqlite3 **reader, struct error *err)
{
    int result = connect_to(meta->file, SQLITE_OPEN_READONLY, reader);
    if (result == SQLITE_OK)
        result = sqlite3_exec(*reader, "BEGIN; SELECT * FROM head", NULL, NULL, NULL);
    if (result == SQLITE_OK)
        return 0;
    database_close_reader(reader);
    return error_set(err, -EIO, "read the database %s: %s", meta->file, sqlite3_errstr(result));
}

void database_close_reader(sqlite3 **reader)
{
    sqlite3_close(g_steal_pointer(reader));
}

const struct pool_settings *meta_settings(const struct meta *meta)
{
    return &meta->settings;
}

void meta_lock(struct meta *meta)
{
    pthread_mutex_lock(&meta->lock);
}

int meta_unlock(struct meta *meta, struct error *err)
{
    const int rc =
        meta->failure ? error_set(err, -EIO, "database %s: %s", meta->file, meta->failure) : 0;
    pthread_mutex_unlock(&meta->lock);
    return rc;
}

bool meta_wait(struct meta *meta, pthread_cond_t *cond, int64_t deadline)
{
    return cond_wait_until(cond, &meta->lock, deadline);
}

uint64_t meta_counter(const struct meta *meta, enum counter counter)
{
    return meta->counters[counter];
}

void meta_set_counter(struct meta *meta, enum counter counter, uint64_t value)
{
    if (meta->counters[counter] != value)
        database_note_change(meta);
    meta->counters[counter] = value;
}

uint64_t counter_add(struct meta *meta, enum counter counter, int64_t amount)
{
    meta_set_counter(meta, counter, meta->counters[counter] + (uint64_t)amount);
    return meta->counters[counter];
}

void counters_write(struct meta *meta)
{
    for (unsigned i = 0; i < COUNTERS; i++) {
        if (meta->counters[i] != meta->counters_written[i])
            CHANGE(meta, "INSERT INTO counters VALUES(?1, ?2) ON CONFLICT DO UPDATE SET value = ?2",
                   NUMBER(i), NUMBER(meta->counters[i]));
        meta->counters_written[i] = meta->counters[i];
    }
}
