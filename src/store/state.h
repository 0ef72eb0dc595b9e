/* What the files of the store layer share. The meta lock guards it, unless a field says otherwise.
 */
#pragma once

#include "corefs/blocks.h"
#include "corefs/file_data.h"

enum {
    LENGTH_CLASSES = 64,
    STREAMS = 4, /* for users or upkeep, each through the page cache or past it */
};

/* The segment that one kind of block is being appended to on one backend. */
struct stream {
    segment_id segment;
    uint64_t end;
    uint64_t arrivals, lost_writes; /* the backend's, when the segment was begun */
    unsigned crumbs;                /* shipments in a row that took a page or less */
    uint64_t began;                 /* where the last shipment did */
    uint64_t paved_from, paved;     /* the stretch that was last filled with zeros */
    uint64_t paver;                 /* the shipment that is still writing those */
    uint64_t shipment;              /* the last to append */
};

/* A block that the map names and that may not be durable yet. */
struct unsynced {
    row_id row;
    unsigned column;
    struct block block;
    uint64_t lost_writes; /* its backend's, before it was written */
};

struct commits {
    pthread_cond_t ended, changed;
    uint64_t begun, finished;
    int result;
    struct error error;
    GArray *unsynced;
    GArray *weak;   /* of row_id: new rows that dropped writes have left below the floor */
    bool held_back; /* one of them has fewer than k blocks */
    uint64_t paths_version;
    void (*listener)(void *);
    void *context;
    pthread_t thread;
    bool has_thread, stopping;
};

/* Where new rows of one length class go. */
struct lane {
    struct ring ring;
    uint64_t fleet_version, backends_version; /* when the ring was chosen */
    uint64_t rows, bytes;                     /* placed since */
    uint64_t shift;
};

struct store {
    struct store_options options;
    struct meta *meta;
    struct fleet *fleet;
    struct journal *journal;
    struct commits commits;

    struct roster roster;
    int64_t roster_at; /* 0 when it is known to be stale */
    uint64_t fleet_version, backends_version;
    struct capacity capacity;
    const char *write_problem;

    struct stream streams[BACKEND_SLOTS][STREAMS];
    GHashTable *busy_segments; /* to the number of shipments under way in each */
    uint64_t shipments;

    struct lane lanes[LENGTH_CLASSES];
    GHashTable *shifts; /* the next one for each recent file and directory */

    unsigned readers[2], reader_epoch;
    pthread_cond_t readers_left;
    struct row_cache *cache; /* has a lock of its own */

    /* These need no lock. */
    _Atomic uint64_t unwritten[BACKEND_SLOTS]; /* bytes of blocks on their way to each */
    _Atomic uint64_t tallies[TALLIES];
    _Atomic int64_t last_read, last_write;
};

/* open.c. Takes over `meta`, even if it fails. */
int store_start(struct meta *meta, const struct store_options *options, struct store **store,
                struct error *err);

/* commit.c */
/* As store_commit, with the lock, which it gives up meanwhile. */
int commit_locked(struct store *store, struct error *err);

/* damage.c */
/* Unless the block is no longer where it `was`. */
void mark_damaged(struct meta *meta, row_id id, unsigned column, const struct block *was);

/* committer.c */
void commits_start(struct store *store);
void commits_stop(struct store *store);

/* space.c */
/* The fewest blocks with which a row may be written. */
unsigned write_floor(struct code code);
/* Works out `capacity` and the writable columns from the roster. */
void space_measure(struct store *store);

/* placement.c */
void place_row(struct store *store, const struct row *row, backend_id *homes);

/* shipment.c */
/* Call before reserving. Small blocks then begin to be synced as soon as they are written, unless
 * other writers could share the commit's sync. */
void shipment_expect_commit(struct shipment *shipment);
uint64_t shipment_lost_writes(const struct shipment *shipment, backend_id backend);

/* Blocks this long are written and read past the page cache, if they are whole pages. */
static inline bool is_direct_length(size_t length)
{
    return length >= 256 * KIB && length % PAGE_BYTES == 0;
}
