/* What the files of the meta layer share: the connection, its statements, and its changes.
 * Functions here need the meta lock unless they say otherwise. */
#pragma once

#include "corefs/map.h"
#include "corefs/namespace.h"
#include "record.h"

#define SQLITE_ENABLE_SESSION
#define SQLITE_ENABLE_PREUPDATE_HOOK
#include <sqlite3.h>
#include <string.h>

struct meta {
    pthread_mutex_t lock;
    char *file;
    sqlite3 *db;
    bool writable;
    struct pool_settings settings;
    GHashTable *statements; /* by the address of their text */
    struct recent *recent;
    char *failure;

    /* Sums that change with every row are kept here, and written when a commit is cut. */
    uint64_t counters[COUNTERS], counters_written[COUNTERS];
    GHashTable *segment_changes;
    struct usage usage[BACKEND_SLOTS];
    uint64_t version, loss_version, backends_version;

    /* The open transaction holds `unsaved`, then `cut`, then what `recorder` has seen. */
    GByteArray *unsaved; /* in the log, and not yet in the file */
    GByteArray *cut;     /* not yet in the log */
    bool has_savepoint;  /* at the end of `cut` */
    struct recorder *recorder;
    uint64_t changes, many;
    pthread_cond_t *changed;
    bool first_is_awaited;

    struct commit_id head; /* the last commit in the log */
    uint64_t excused;      /* commits up to this one were given up by the operator */
    bool head_is_saved;
    int64_t saved_at;
    int64_t full_at; /* when the disk last refused a commit; 0 once it has taken one */
    bool generation_due;
    int wal_pages;
};

/* query.c */

struct value {
    int64_t number;
    const void *bytes; /* a blob, unless NULL */
    size_t length;
};

#define NUMBER(x) ((struct value){.number = (int64_t)(x)})
#define BLOB(data, size)                                                                           \
    ((struct value){.bytes = (size) > 0 ? (const void *)(data) : "", .length = (size)})
#define NAME(text) ((struct value){.bytes = (text), .length = strlen(text)})

struct query {
    struct meta *meta;
    sqlite3_stmt *statement; /* NULL after a failure */
};

/* `sql` is a literal, and the values outlive the query. */
struct query query_start(struct meta *meta, const char *sql, const struct value *values,
                         size_t count);
bool query_next(struct query *query);
void query_end(struct query *query);
/* Returns how many rows it changed. */
int query_change(struct meta *meta, const char *sql, const struct value *values, size_t count);

#define VALUES(...)                                                                                \
    (const struct value[]){__VA_ARGS__},                                                           \
        sizeof((const struct value[]){__VA_ARGS__}) / sizeof(struct value)
#define QUERY(name, meta, sql, ...)                                                                \
    AUTO(query_end) struct query name = query_start(meta, sql, VALUES(__VA_ARGS__))
#define PLAIN_QUERY(name, meta, sql)                                                               \
    AUTO(query_end) struct query name = query_start(meta, sql, NULL, 0)
#define CHANGE(meta, sql, ...) query_change(meta, sql, VALUES(__VA_ARGS__))

uint64_t query_u64(const struct query *query, int column);
uint32_t query_u32(const struct query *query, int column);
/* Never NULL. */
const void *query_blob(const struct query *query, int column, size_t *length);
/* Fails the database unless the blob has exactly this size. */
void query_copy(const struct query *query, int column, void *to, size_t size);
void query_text(const struct query *query, int column, char *to, size_t room);
/* The first column of every row, as a GArray of row_id. */
GArray *query_ids(struct query *query);

/* Runs a statement that changes no row, and returns SQLite's result without judging it. */
int database_try(struct meta *meta, const char *sql);
/* Fails the database unless `result` is one of SQLite's successes. */
bool database_check(struct meta *meta, int result);
const char *database_reason(int result);
void database_note_change(struct meta *meta);

/* database.c */

/* Without the lock: a second connection, inside a read transaction on the last saved commit. */
int database_open_reader(const struct meta *meta, sqlite3 **reader, struct error *err);
void database_close_reader(sqlite3 **reader);
/* Makes `file` with empty tables, for changes_replay to fill. */
int database_create_empty(const char *file, struct meta **meta, struct error *err);
/* Reads what is kept in memory from the tables. */
void database_load(struct meta *meta);
/* Returns the new value. */
uint64_t counter_add(struct meta *meta, enum counter counter, int64_t amount);
void counters_write(struct meta *meta);

/* schema.c */

extern const char database_schema[];
/* The tables that the log covers, up to a NULL. */
extern const char *const logged_tables[];

/* page_sums.c */

enum {
    PAGE_SUM_BYTES = 4,
};

/* The name of the VFS that checks the pages of a database file. */
const char *page_sums_vfs(void);

/* wal.c */

/* Takes over checkpoints. Fails the database if its file and its WAL do not belong together. */
void wal_attach(struct meta *meta);
void wal_before_commit(struct meta *meta);
void wal_after_commit(struct meta *meta);
/* Makes every saved commit durable on the database's own disk. */
int wal_sync(struct meta *meta, struct error *err);
/* Ends the transaction for good, and leaves all that was saved in the file itself. */
int wal_empty(struct meta *meta, struct error *err);

/* changes.c */

/* Opens the transaction, and starts recording. */
void changes_begin(struct meta *meta);
/* What was cut is in the log, as the commit `head`. */
void changes_logged(struct meta *meta, struct commit_id head);
/* Applies changes that lead to the commit `head`. Call database_load after the last. */
void changes_replay(struct meta *meta, GBytes *changes, struct commit_id head);
/* Commits to the file all that is in the log. */
void changes_save(struct meta *meta);
void changes_save_if_due(struct meta *meta);

/* recent.c */

/* Free it after the connection has been closed. */
struct recent *recent_new(sqlite3 *db);
void recent_free(struct recent *recent);
/* As inode_get and row_load, for those that have been kept. */
bool recent_inode(const struct meta *meta, inode_id id, struct inode *inode);
bool recent_row(const struct meta *meta, row_id id, struct row *row);
/* What the tables hold now. */
void recent_keep_inode(struct meta *meta, const struct inode *inode);
void recent_keep_row(struct meta *meta, const struct row *row);

/* recorder.c */

struct recorder *recorder_new(struct meta *meta);
void recorder_free(struct recorder *recorder);
bool recorder_covers(const struct recorder *recorder, const char *table);
size_t recorder_bytes(const struct recorder *recorder);
void recorder_pause(struct recorder *recorder, bool paused);
/* Adds what has been recorded, as a changeset. */
void recorder_copy(const struct recorder *recorder, GByteArray *to);
void recorder_clear(struct recorder *recorder);

/* dump.c */

/* Without the lock. Hands the logged tables to `emit`, as changesets of a few megabytes. */
int dump_tables(sqlite3 *reader, int (*emit)(void *context, const GByteArray *changes),
                void *context, struct error *err);

/* blocks.c */

enum {
    PLACE_BYTES = 14,
    STRETCH_ROWS = 64,
};

struct places {
    size_t length;
    uint8_t bytes[MAX_COLUMNS * PLACE_BYTES];
};

/* These two need no lock. The row must have its `n`. */
struct places places_encode(const struct row *row);
bool places_decode(const uint8_t *bytes, size_t length, struct row *row);

void sums_add(struct meta *meta, const struct row *row);
/* Gives the row its `sums`, even if it fails. */
bool sums_load(struct meta *meta, struct row *row);
void sums_remove(struct meta *meta, const struct row *row);

/* extents.c */

/* Its row must count it. */
void extent_insert(struct meta *meta, const struct extent *extent);

/* segments.c */

/* Count one block of a row in, or out of, the segment that it names. */
void segment_add_block(struct meta *meta, const struct row *row, unsigned column);
void segment_drop_block(struct meta *meta, const struct row *row, unsigned column);
void segments_write(struct meta *meta);
void segments_load_usage(struct meta *meta);

/* shapes.c */

/* Counts one more group of this layout. */
shape_id shape_take(struct meta *meta, const struct layout *layout);
void shape_drop(struct meta *meta, shape_id shape);
