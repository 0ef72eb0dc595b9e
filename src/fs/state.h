/* What the files of this layer share. The meta lock guards all of it, and every function declared
 * in the layer's private headers needs that lock. "Yields" marks one that may give it up for a
 * while: call those before loading anything. */
#pragma once

#include "corefs/fs.h"

#include <errno.h>

struct fs {
    struct store *store;
    struct meta *meta;
    struct upkeep *upkeep;
    struct fs_options options;
    struct writeback *writeback;
    GHashTable *nodes; /* a set of struct node */
    unsigned purges;   /* running now */
    pthread_cond_t purged;
    GHashTable *cursors; /* a set of struct cursor */
    uint64_t last_cursor;
    uint64_t last_number, last_reserved; /* of inodes; 0 before the first is made */
    int64_t next_read_complaint;
};

/* Gives up the lock. Returns `rc`, or -EIO if the database has failed. */
int fs_unlock(struct fs *fs, int rc);
/* The same, and commits whatever `rc` is. */
int fs_unlock_and_commit(struct fs *fs, int rc);
/* As fs_unlock, after a change to a directory. */
int fs_unlock_names(struct fs *fs, int rc);
/* As fs_unlock, after a change to the size or the extents of a drained file. */
int fs_unlock_data(struct fs *fs, int rc);

/* Yields. Whether `bytes` more data may be accepted (0: more metadata), after waiting for a commit
 * or freeing what can be freed if need be. */
int fs_admit(struct fs *fs, uint64_t bytes);

static inline struct timespec time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

static inline bool same_inode(inode_id a, inode_id b)
{
    return a.value == b.value;
}
