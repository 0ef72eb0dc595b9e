/* The rows that wait in memory, and the queues that they move through.
 *
 * 1. A file's rows are published in the order in which they were opened, so its size never covers
 *    bytes that the store lacks.
 * 2. Only a file's last row can be open, and only an open row changes.
 * 3. A row that cannot be stored is kept, and the rows behind it are held back with it. */
#pragma once

#include "writeback.h"

enum {
    FLUSHERS = 4,
};

enum stage {
    STAGE_OPEN,    /* takes writes */
    STAGE_WAITING, /* for a thread to write it */
    STAGE_WRITING,
    STAGE_WRITTEN, /* and waits for the rows before it */
    STAGE_PARKED,  /* it, or a row before it, could not be stored */
    STAGES,
};

struct dirty_file {
    inode_id id; /* first: it is the key */
    inode_id directory;
    GQueue rows;    /* of struct pending_row; never empty */
    uint64_t end;   /* of the furthest byte written */
    uint64_t bytes; /* in its rows */
    struct timespec mtime, ctime;
    int error; /* why a row could not be stored; it stays until all have been */
};

struct pending_row {
    struct dirty_file *file; /* NULL if it was dropped while being written */
    uint64_t serial;
    enum stage stage;
    GList in_file, in_stage;
    int64_t staged_ms, touched_ms;
    size_t memory;
    bool commit_follows;
    struct row_buffer buffer;
    struct draft draft;
};

struct writeback {
    struct store *store;
    struct meta *meta;
    struct upkeep *upkeep;

    GHashTable *files;      /* a set of struct dirty_file */
    GQueue stages[STAGES];  /* each in the order of arrival */
    size_t memory[STAGES];  /* that the rows of each stage take */
    size_t budget;          /* for all of that */
    uint64_t bytes, serial; /* in all rows; of the newest one */
    unsigned failing_files;
    int error; /* the latest */

    pthread_t flushers[FLUSHERS];
    pthread_cond_t work, progress;
    int64_t next_tick; /* NEVER while no row is open or parked */
    int64_t next_retry;
    unsigned flushes; /* callers that wait for an outcome */
    bool stopping;
};

static inline struct pending_row *first_in_stage(struct writeback *writeback, enum stage stage)
{
    return g_queue_peek_head(&writeback->stages[stage]);
}

/* NULL if nothing is buffered for it. */
struct dirty_file *dirty_find(struct writeback *writeback, inode_id id);
struct dirty_file *dirty_add(struct writeback *writeback, const struct inode *inode);
void dirty_set_error(struct writeback *writeback, struct dirty_file *file, int error);

/* Adds an open row with no room. */
struct pending_row *pending_add(struct writeback *writeback, struct dirty_file *file);
void pending_grow(struct writeback *writeback, struct pending_row *row, size_t room);
size_t pending_append(struct writeback *writeback, struct pending_row *row,
                      const struct incoming *bytes);
void pending_move(struct writeback *writeback, struct pending_row *row, enum stage stage);
/* Takes the row from its file, and frees the file if that was its last. */
void pending_detach(struct writeback *writeback, struct pending_row *row);
void pending_free(struct writeback *writeback, struct pending_row *row);

/* Makes sure that the flushers look at the open and parked rows soon. */
void flushers_arm(struct writeback *writeback);
