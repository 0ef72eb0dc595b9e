/* The stored bytes of files: reading them, adding rows, and changing extents. "Locked" is as in
 * store.h. The functions that change extents keep the inode's `mapped` in step, so load an inode
 * after calling them, not before. */
#pragma once

#include "corefs/store.h"

/* Reading. */

/* How a file is being read. Keep one, zeroed at first, for each file; it steers prefetching and the
 * choice between a column and a row when blocks are lost. Guarded by the meta lock. */
struct read_stream {
    uint64_t next;    /* the end of the furthest read */
    uint64_t run;     /* bytes read on the way there */
    uint64_t skipped; /* bytes before it, whose reads may yet come */
    uint64_t ahead;   /* how far rows have been fetched */
};

struct file_read;

/* Locked. Fixes which bytes [offset, offset + length) holds at this moment; holes, and all beyond
 * the last extent, are zeros. `stream` is NULL for the pool's own reads. */
struct file_read *file_read_begin(struct store *store, inode_id file, uint64_t offset,
                                  size_t length, struct read_stream *stream);
/* Adds exactly those bytes, verified and not to be written to, to `spans`, or fails with -EIO.
 * Frees `read`. */
int file_read_finish(struct file_read *read, GArray *spans, struct error *err);

/* Writing. */

/* The most data that a row holds. */
size_t store_row_capacity(const struct store *store);
/* The size of buffer that a row with this much data needs. */
size_t store_row_buffer_size(const struct store *store, size_t length);

/* A range of a file, and where its bytes are in a row's data. */
struct piece {
    uint64_t offset;
    uint32_t at, length;
};

/* A row on its way to the backends. */
struct draft {
    inode_id file, directory;
    struct buffer *data; /* the caller's; the bytes past `length` are overwritten with padding */
    size_t length;       /* 1 to store_row_capacity */
    bool rewrite; /* of data that is stored already: it fails unless every block is made durable */
    bool commit_follows;                  /* a hint: somebody is waiting to commit it */
    const struct timespec *mtime, *ctime; /* for the file, when it is published; or NULL */

    /* Set by drafts_write. */
    int result; /* -ENOSPC, or -EIO if too few blocks could be stored */
    struct row row;
    struct receipt *receipt;
};

/* Encodes and writes the rows, all at once: small ones share one write for each backend. Each
 * draft whose result is 0 must soon go to draft_publish or draft_discard, since space is not
 * reclaimed while one is waiting. The data must not change afterwards, even after a failure. */
void drafts_write(struct store *store, struct draft *const drafts[], size_t count);
/* Locked. Maps the pieces, later ones over earlier ones and all over what the file had, and raises
 * the file's size to cover them. The file must exist. With no pieces it discards. */
void draft_publish(struct store *store, struct draft *draft, const struct piece *pieces,
                   size_t count);
/* Locked. */
void draft_discard(struct draft *draft);

/* Changing extents. Sizes and times are the caller's. */

/* Locked. Makes [from, to) a hole. */
void file_punch(struct store *store, inode_id file, uint64_t from, uint64_t to);
/* Locked. Makes a range of `target` share the rows of a range of `source`, holes included. The two
 * ranges do not overlap. */
void file_share(struct store *store, inode_id source, uint64_t source_offset, inode_id target,
                uint64_t target_offset, uint64_t length);
/* Locked, but gives up the lock now and then for a large file. Removes an inode that has no links,
 * with its data. Those that a crash leaves behind are purged when the pool is opened. */
void file_purge(struct store *store, inode_id file);
