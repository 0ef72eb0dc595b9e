/* Moving blocks between memory and the backends. "Locked" is as in store.h. */
#pragma once

#include "corefs/roster.h"

/* Gathering: obtains blocks, rebuilding those that cannot be read. Whatever it returns has passed
 * the checksums that the block was first written with. */

enum gather_mode {
    GATHER_PATIENT,
    GATHER_PROMPT, /* goes around a backend that is slow to answer */
    GATHER_VERIFY, /* only reads: rebuilds nothing, and tries blocks marked damaged too */
};

struct gather_request {
    const struct row *rows; /* a whole group, or one row alone; they outlive the gather */
    unsigned count;
    struct cells wanted;
    uint32_t offset, length; /* within each block; the offset is that of a chunk */
    struct cells bad;        /* known to be damaged, beyond what the rows say */
    enum gather_mode mode;
    enum scheduler scheduler;
};

struct gather_outcome {
    struct cells stuck;           /* wanted, and not obtained */
    struct cells bad;             /* found damaged, or said to be by the request */
    struct cells fetched;         /* read from a backend */
    uint64_t bytes, column_bytes; /* fetched: in all, and for column repairs */
    bool rebuilt;
};

struct gather;

/* Starts the first reads. */
struct gather *gather_start(struct store *store, const struct gather_request *request);
const struct gather_outcome *gather_finish(struct gather *gather);
/* A wanted block that is not stuck: the slice, cut at the block's end. Zeros follow in its buffer,
 * as far as any wanted block reaches. It is empty if the block ends before the slice. */
struct span gather_block(const struct gather *gather, unsigned row, unsigned column);
void gather_release(struct gather **gather); /* takes a pointer to NULL, and leaves one */

/* The length of slice that keeps a gather on these rows within bounds of memory. */
uint32_t gather_slice(const struct row *rows, unsigned count);

/* Records blocks as damaged, unless they have moved since the rows were loaded. */
void store_note_damage(struct store *store, const struct row *rows, unsigned count,
                       const struct cells *bad);

/* Shipping: writes new blocks to the ends of segments. A shipment belongs to one thread. */

struct shipment;

/* Blocks that upkeep writes go to segments of their own, as they tend to live longer. */
struct shipment *shipment_new(struct store *store, bool upkeep);
/* Locked. Room for one block; the block is owed if the backend is not online. */
struct block shipment_reserve(struct shipment *shipment, backend_id backend, uint32_t length);
/* Starts writing part of a reserved block of this `length`. The bytes must not change. */
void shipment_put(struct shipment *shipment, const struct block *block, uint32_t length,
                  uint32_t at, const struct span *bytes);
void shipment_wait(struct shipment *shipment);
/* Waits, and makes the blocks durable. */
void shipment_sync(struct shipment *shipment);
/* After one of those: 0 if all blocks for this backend arrived, or else -ENOSPC or -EIO. */
int shipment_result(const struct shipment *shipment, backend_id backend);
/* Locked. Call it once the map names the blocks, or never will: it lets their segments go. */
void shipment_free(struct shipment *shipment);

/* The data blocks past the end of a short row, which are known to be zeros. */
column_set row_padding(const struct row *row);

/* How far a segment's file of this length is sure to have been given its blocks. Beyond that, an
 * old copy of it may have only the zeros that were written ahead of them. */
uint64_t segment_sure_length(uint64_t file_length);

/* Locked. False if blocks are on their way to the segment. Otherwise none ever will be. */
bool store_seal_idle_segment(struct store *store, const struct segment *segment);
/* Returns once every read of file data that has begun has ended. One caller at a time. */
void store_wait_for_readers(struct store *store);
