/* The records that logs and snapshots are made of; corefs-format(5) has their bytes. No I/O. */
#pragma once

#include "corefs/buffer.h"
#include "corefs/label.h"

enum {
    RECORD_HEADER_BYTES = 128,
};

/* Commits form a chain. The token tells apart two writers that came to use one serial. */
struct commit_id {
    uint64_t serial, token;
};

static inline bool commit_same(struct commit_id a, struct commit_id b)
{
    return a.serial == b.serial && a.token == b.token;
}

enum record_kind {
    RECORD_COMMIT = 1, /* in a log: the changes that lead from `parent` to `id` */
    RECORD_NOTE,       /* in a log: no changes, but a new base or new holders */
    RECORD_PART,       /* in a snapshot of the commit `id`: some of the tables' rows */
    RECORD_END,        /* the last of a snapshot */
};

struct backend_set {
    uint8_t bits[32];
};

static inline bool backend_set_has(const struct backend_set *set, backend_id id)
{
    return set->bits[id / 8] >> id % 8 & 1;
}

static inline void backend_set_put(struct backend_set *set, backend_id id, bool member)
{
    set->bits[id / 8] =
        (uint8_t)((set->bits[id / 8] & ~(1U << id % 8)) | (unsigned)member << id % 8);
}

struct record {
    enum record_kind kind;
    struct uuid pool;
    struct commit_id id, parent;
    /* In a log: the snapshot file that the log follows, and its size. In a snapshot: that file, and
     * the record's own offset in it. */
    uint64_t base, base_bytes;
    struct backend_set holders; /* whose copies are whole, if they have this record */

    /* Set by record_parse. */
    size_t size; /* on disk: whole pages */
    uint32_t changes_length, packed_length, packed_sum;
};

/* Whole pages, in a new buffer. */
struct span record_encode(const struct record *record, const void *changes, size_t length);
/* Reads a header, and checks nothing beyond it. */
bool record_parse(const uint8_t *bytes, size_t length, struct record *record);
/* Whether these bytes, which start with that header, hold all of the record undamaged. */
bool record_is_whole(const struct record *record, const uint8_t *bytes, size_t length);
/* The changes in a whole record, or NULL if they are malformed. */
GBytes *record_changes(const struct record *record, const uint8_t *bytes);
