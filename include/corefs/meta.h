/* The pool's database and its copies on the backends: the one place with SQL.
 *
 * One lock guards the database, and with it whatever the layers below keep in step with it. All
 * changes gather in one open transaction. A commit cuts that off between two holds of the lock, so
 * what is done under one hold is committed whole or not at all.
 *
 * A failure of SQLite is sticky: from then on queries find nothing, changes do nothing, nothing is
 * committed, and meta_unlock says so. Check its result before acting on what was, or was not,
 * found. */
#pragma once

#include "corefs/backend.h"
#include "corefs/plan.h"

#include <pthread.h>

struct meta;

/* Fixed by mkfs. */
struct pool_settings {
    struct uuid uuid;
    struct code code;
    uint32_t block_size;
    bool shared_devices;
};

/* Numbers that are committed with everything else. */
enum counter {
    COUNTER_LAST_INODE,
    COUNTER_LAST_COOKIE,
    COUNTER_LAST_ROW,
    COUNTER_LAST_SHAPE,
    COUNTER_INODES,
    COUNTER_LOOSE_ROWS,   /* rows in no group */
    COUNTER_LOOSE_BYTES,  /* the sum of their block lengths */
    COUNTER_SCRUB_AT,     /* the next row to scrub; 0 between scrubs */
    COUNTER_SCRUB_ENDED,  /* Unix time; 0 before the first */
    COUNTER_SCRUB_FOUND,  /* damaged blocks that the running or last scrub found */
    COUNTER_CREATED,      /* Unix time */
    COUNTER_REBALANCE_AT, /* the next row to look at; 0 when no rebalancing is due */
    COUNTERS,
};

/* Makes the database `file`, with its first changes not yet committed. */
int meta_create(const char *file, const struct pool_settings *settings, struct meta **meta,
                struct error *err);
/* Unless `writable`, the file is left as it is, and changes stay in memory. */
int meta_open(const char *file, bool writable, struct meta **meta, struct error *err);
/* Drops what is not committed. Takes NULL. */
void meta_close(struct meta *meta);
/* Removes a database that is not open, with the files that SQLite keeps beside it. */
void meta_delete(const char *file);

const struct pool_settings *meta_settings(const struct meta *meta);

void meta_lock(struct meta *meta);
/* 0, or -EIO once the database has failed. */
int meta_unlock(struct meta *meta, struct error *err);
/* Gives up the lock while waiting on a condition made by cond_init; as cond_wait_until. */
bool meta_wait(struct meta *meta, pthread_cond_t *cond, int64_t deadline);

/* The rest of this group needs the lock. */
uint64_t meta_counter(const struct meta *meta, enum counter counter);
void meta_set_counter(struct meta *meta, enum counter counter, uint64_t value);
/* Stops the database for good, as a failure of SQLite does. */
void meta_fail(struct meta *meta, const char *reason);
bool meta_has_failed(const struct meta *meta);
/* Whether the database's own disk has refused a commit, which the backends hold all the same. */
bool meta_is_full(const struct meta *meta);
/* Whether the log has commits that the file does not. A commit with no changes saves them. */
bool meta_is_behind(const struct meta *meta);
/* Rises with every change. */
uint64_t meta_version(const struct meta *meta);
/* Changes since the last cut. */
uint64_t meta_changes(const struct meta *meta);
/* From now on `changed` is signalled when they reach `many`. */
void meta_signal_changes(struct meta *meta, pthread_cond_t *changed, uint64_t many);
/* Waits on that condition, which the first change signals too meanwhile. */
void meta_wait_for_change(struct meta *meta);

/* Bytes of changes that are held in memory. */
struct backlog {
    uint64_t unlogged;
    uint64_t unsaved; /* those, and the ones that only the database's file lacks */
};

struct backlog meta_backlog(const struct meta *meta);
/* Ends the next commit here. Several cuts may go into one commit. */
void meta_cut(struct meta *meta);
/* Whether changes have been cut that no commit has taken. */
bool meta_has_cut(const struct meta *meta);

/* Checks every page, and that the tables agree with each other. Adds a string to `problems` for
 * each kind of fault. It reads the last commit on a connection of its own, without the lock. */
int meta_verify(struct meta *meta, GPtrArray *problems, struct error *err);
