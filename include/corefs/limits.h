/* The limits of a pool, and the small types that every layer shares. */
#pragma once

#include <stdint.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

enum {
    MAX_COLUMNS = 32,           /* n */
    MAX_MEMBERS = 12,           /* t */
    MAX_ROWS = MAX_MEMBERS + 1, /* of a group, with its XOR row */
    MAX_BACKENDS = 128,         /* in a pool */
    BACKEND_SLOTS = 255,        /* the same, with replaced ones that still hold blocks */
    NO_BACKEND = 255,
    MIN_BLOCK_SIZE = 4096,
    MAX_BLOCK_SIZE = 64 << 20,
    BLOCK_ALIGN = 64,      /* a block's length is a multiple of this */
    CHUNK_SIZE = 16 << 10, /* bytes under one checksum */
    PAGE_BYTES = 4096,     /* the unit that a torn write may destroy */
    MAX_NAME_LENGTH = 255,
    MAX_DOMAIN_LENGTH = 63,
    MAX_XATTR_SIZE = 64 << 10,
};

#define MAX_FILE_SIZE ((uint64_t)INT64_MAX)

/* Ids are structs so that one kind cannot be passed for another. 0 means none; none is reused. */
typedef struct {
    uint64_t value;
} inode_id;

typedef struct {
    uint64_t value;
} row_id;

typedef struct {
    uint64_t value;
} segment_id;

typedef struct {
    uint64_t value;
} shape_id;

/* A backend's slot in its pool: an index below BACKEND_SLOTS. */
typedef uint8_t backend_id;

#define EACH_BACKEND(id) for (backend_id id = 0; (id) < BACKEND_SLOTS; (id)++)

/* Bit c stands for column c. */
typedef uint32_t column_set;

static inline column_set column_bit(unsigned column)
{
    return (column_set)((uint64_t)1 << column);
}

/* Columns 0 to count - 1. */
static inline column_set columns_below(unsigned count)
{
    return (column_set)(((uint64_t)1 << count) - 1);
}

static inline unsigned columns_count(column_set set)
{
    return (unsigned)__builtin_popcount(set);
}

/* The first column of the set at or after `from`, or MAX_COLUMNS. */
static inline unsigned columns_next(column_set set, unsigned from)
{
    const column_set rest = set & ~columns_below(from);
    return rest ? (unsigned)__builtin_ctz(rest) : MAX_COLUMNS;
}

#define EACH_COLUMN(c, set)                                                                        \
    for (unsigned c = columns_next(set, 0); (c) < MAX_COLUMNS; (c) = columns_next(set, (c) + 1))

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit * unit;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
    return value / unit * unit;
}
