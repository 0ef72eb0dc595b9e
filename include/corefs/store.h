/* An open pool: its database, its backends, and the commit that keeps the two in step.
 *
 * "Locked" marks a function that needs the meta lock. Every other one must be called without it,
 * and may wait on backends. The caller makes sure that one process at a time opens POOL. */
#pragma once

#include "corefs/journal.h"
#include "corefs/map.h"
#include "corefs/namespace.h"

#define DATABASE_FILE "corefs.db" /* in POOL */

enum {
    DEFAULT_IO_DEADLINE_MS = 30 * 1000,
    DEFAULT_READ_PATIENCE_MS = 100,
};

struct store;

/* Making a pool, and rebuilding its database. */

struct new_backend {
    const char *path;
    const char *domain; /* or NULL */
};

struct new_pool {
    struct code code;
    uint32_t block_size;
    bool shared_devices;
    const struct new_backend *backends;
    size_t count;
};

/* Makes POOL, which may be an empty directory, and labels the backends. A failure changes
 * nothing. */
int store_create(const char *pool, const struct new_pool *request, struct error *err);

struct recovery {
    const char *const *backends;
    size_t count;
    bool accept_loss;
    int64_t io_deadline_ms;
};

/* Builds POOL's database anew from the copies on these backends, at whatever paths they now have;
 * those that hold no label, or hang, are passed over with a warning. A database that is there is
 * kept beside the new one, as corefs.db.replaced. Copies that are known to lack the latest commits
 * are refused with -ESTALE, unless `accept_loss`. */
int store_recover(const char *pool, const struct recovery *request, struct error *err);

/* Checks a directory that is to become a backend, beside the struct directory_facts of others. */
int store_vet_backend(const struct directory_facts *facts, const GArray *others,
                      bool shared_devices, struct error *err);
int store_vet_domain(const char *domain, struct error *err);
/* Checks that the active ones among these backends can hold a row. */
int store_vet_spread(const GArray *records, struct code code, struct error *err);

/* Opening. */

struct store_options {
    bool writable; /* if not, nothing on any disk changes */
    bool watch;    /* notice lost and returning backends, and commit unasked */
    int64_t io_deadline_ms;
    int64_t read_patience_ms; /* the least wait before a slow backend is read around; 0: never */
    enum scheduler scheduler;
};

int store_open(const char *pool, const struct store_options *options, struct store **store,
               struct error *err);
/* As backends_list, without opening the pool and so claiming them. NULL if its database cannot be
 * read, which store_open will explain. */
GArray *store_peek_backends(const char *pool);
/* Commits, and frees the store whether or not that worked. */
int store_close(struct store *store, struct error *err);

struct meta *store_meta(struct store *store);
struct fleet *store_fleet(struct store *store);
struct journal *store_journal(struct store *store);

/* Makes durable every change made before the call; concurrent calls share one commit. With
 * `watch`, changes are committed unasked within two seconds. */
int store_commit(struct store *store, struct error *err);
/* The same if so many changes wait in memory that they must not pile up further. */
int store_commit_if_many(struct store *store, struct error *err);
/* Locked. Whether they are so large that whoever would add much more must wait for a commit. */
bool store_is_backlogged(struct store *store);
/* For fsync: as store_commit, but it fails for as long as dropped writes leave new data without
 * parity. */
int store_sync(struct store *store, struct error *err);

/* Locked. Whether users may change anything now: -EROFS when the pool is read-only, has a newer
 * writer or is below the floor, -EIO when it has failed. The reason is logged once. It is -ENOSPC
 * once a full disk has left too many changes in memory. */
int store_may_change(struct store *store);
/* Locked. Why that is refused, or NULL. */
const char *store_write_problem(struct store *store);
/* Locked. As store_may_change, and -ENOSPC unless there is room for `bytes` more data beside what
 * is stored (0: for more metadata). No I/O. */
int store_may_grow(struct store *store, uint64_t bytes);

/* In bytes of user data, after parity. */
struct capacity {
    uint64_t total, available;
    uint64_t inodes;
};

/* Locked. No I/O. */
struct capacity store_capacity(struct store *store);

/* Counts since the pool was opened. */
enum tally {
    TALLY_REPAIR_ROW_BYTES,    /* fetched for row repairs */
    TALLY_REPAIR_COLUMN_BYTES, /* fetched for column repairs */
    TALLY_REPAIR_BLOCKS_READ,
    TALLY_BLOCKS_REPAIRED,
    TALLY_DEGRADED_READS,
    TALLY_DEGRADED_READ_BYTES, /* fetched for them */
    TALLY_FAILED_READS,
    TALLY_COMMITS,
    TALLIES,
};

uint64_t store_tally(struct store *store, enum tally tally);
void store_count(struct store *store, enum tally tally, uint64_t amount);

/* For the layer that looks after the pool. */

const struct store_options *store_options(const struct store *store);
/* Locked. `committed` runs after each commit, failed or not: it may only wake a thread. */
void store_listen(struct store *store, void (*committed)(void *), void *context);

/* The clock_ms() at which users last read or changed file data; 0 if they have not. */
struct last_use {
    int64_t read, write;
};

struct last_use store_last_use(struct store *store);
