/* The placement map as the database holds it: extents, rows, groups, shapes, segments and
 * backends. Every function that takes a `meta` needs the meta lock. */
#pragma once

#include "corefs/codec.h"
#include "corefs/meta.h"

/* Bytes that are stored, and how many of them are in use. */
struct usage {
    uint64_t size, live;
};

/* Extents. Those of one file never overlap; a gap is a hole. */

struct extent {
    inode_id inode;
    uint64_t offset;
    uint32_t length;
    row_id row;
    uint32_t at; /* where it starts in the row's data */
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->length;
}

/* The part of an extent that lies in [from, to), which may be empty. */
static inline struct extent extent_clip(const struct extent *extent, uint64_t from, uint64_t to)
{
    const uint64_t start = CLAMP(from, extent->offset, extent_end(extent));
    const uint64_t stop = CLAMP(to, start, extent_end(extent));
    return (struct extent){extent->inode, start, (uint32_t)(stop - start), extent->row,
                           extent->at + (uint32_t)(start - extent->offset)};
}

/* The extents that overlap [from, to), whole and in order: at most `limit` of them. Both return a
 * GArray of struct extent. */
GArray *extents_in(struct meta *meta, inode_id inode, uint64_t from, uint64_t to, size_t limit);
/* In order of `at`. */
GArray *extents_of_row(struct meta *meta, row_id row);
/* Whether another extent starts at the same byte of the row, as after a copy that shares it. */
bool extent_has_twin(struct meta *meta, const struct extent *extent);
/* Of a row's data. Bytes that are shared count once for each extent. */
struct usage row_usage(struct meta *meta, row_id row);
/* Maps a range that is a hole, and counts the reference to its row. */
void extent_add(struct meta *meta, const struct extent *extent);
/* Makes [from, to) a hole; returns how many bytes were mapped there. */
uint64_t extents_cut(struct meta *meta, inode_id inode, uint64_t from, uint64_t to);

/* Ranges of files that may be worth rewriting. */
struct untidy {
    inode_id inode;
    uint64_t from, to;
};

/* Widens the file's untidy range to cover this one. */
void untidy_add(struct meta *meta, const struct untidy *range);
/* Adds the extents of some rows that have lost part of their references; true if there are more. */
bool untidy_add_worn_rows(struct meta *meta);
/* Takes out the range of the first file at or after `from` that has one. */
bool untidy_take(struct meta *meta, inode_id from, struct untidy *range);
/* Whether there is a range, or such a row. */
bool untidy_exists(struct meta *meta);

/* Rows and groups. */

struct block {
    backend_id backend; /* where it is, or where it belongs */
    bool damaged;
    segment_id segment; /* 0 while the block is owed */
    uint64_t offset;
};

struct row {
    row_id id;
    unsigned n, k;
    uint32_t block_length;
    uint32_t length;          /* of its data; 0 for an XOR row */
    inode_id file, directory; /* where it was written: they steer grouping, nothing else */
    uint64_t references;      /* extents */
    row_id group;             /* a group has the id of its XOR row */
    struct block blocks[MAX_COLUMNS];
    uint32_t *sums; /* of each chunk of each block, as first written */
};

static inline uint32_t *row_sums(const struct row *row, unsigned column)
{
    return row->sums + column * chunks_in(row->block_length);
}

static inline size_t row_count_sums(const struct row *row)
{
    return row->n * chunks_in(row->block_length);
}

/* The columns that hold bytes `from` to `to` of a row's data. */
static inline column_set row_columns(uint32_t block_length, uint32_t from, uint32_t to)
{
    return columns_below(MIN((to - 1) / block_length + 1, MAX_COLUMNS)) &
           ~columns_below(MIN(from / block_length, MAX_COLUMNS));
}

/* Rows whose block lengths are in one class are of like length. */
unsigned length_class(uint32_t block_length);

/* What is repaired together: the members and then their XOR row, or one row in no group. Its id is
 * that of its last row. */
struct group {
    unsigned count;
    struct row rows[MAX_ROWS];
};

static inline row_id group_id(const struct group *group)
{
    return group->rows[group->count - 1].id;
}

/* These three need no lock. */
void row_copy(const struct row *row, struct row *copy);
void row_release(struct row *row);
void group_release(struct group *group);

bool row_load(struct meta *meta, row_id id, struct row *row);
/* The group that this row is in, or is the XOR row of, or else the row alone. */
bool group_load(struct meta *meta, row_id id, struct group *group);

/* Gives the row its id, and its first extent, whose range is a hole. It has no group yet. */
void row_add(struct meta *meta, struct row *row, const struct extent *first);
/* For a row in no group. */
void row_remove(struct meta *meta, const struct row *row);
/* Joins rows that are in no group under a new XOR row, the last of `group`, which gets its id. */
void group_add(struct meta *meta, struct group *group, bool uneven);
/* Removes the XOR row, and leaves the members in no group. */
void group_remove(struct meta *meta, const struct group *group);
/* Moves blocks or changes their damage; `blocks` is indexed by column. Call group_reshape after the
 * last such change. */
void blocks_put(struct meta *meta, struct row *row, column_set columns, const struct block *blocks);
void group_reshape(struct meta *meta, const struct group *group);

/* Finding work. Each returns a GArray of at most `limit` row_id. */

GArray *groups_from(struct meta *meta, row_id first, size_t limit);
GArray *groups_of_shape(struct meta *meta, shape_id shape, row_id after, size_t limit);
/* Groups that are short, or whose members differ much in length. */
GArray *groups_uneven(struct meta *meta, size_t limit);
GArray *rows_dead(struct meta *meta, row_id after, size_t limit);
GArray *rows_in_segment(struct meta *meta, segment_id segment, row_id after, size_t limit);

/* Live rows in no group, in the order of this key. */
struct loose_key {
    unsigned length_class;
    inode_id directory, file;
};

/* Moves `key` to the first one at or after it that has rows. */
bool loose_seek(struct meta *meta, struct loose_key *key);
GArray *loose_rows(struct meta *meta, const struct loose_key *key, size_t limit);

/* Shapes. Groups that lie alike share one, so that health is worked out for each shape and not for
 * each group. Blocks that are owed or damaged are lost in its layout. */

struct shape {
    shape_id id;
    uint64_t groups;
    struct layout layout;
};

/* The first shape whose id is above `after`. */
bool shape_next(struct meta *meta, shape_id after, struct shape *shape);
/* Rises whenever a group takes a shape with lost blocks. */
uint64_t shapes_loss_version(const struct meta *meta);
void rows_layout(const struct row *rows, unsigned count, struct layout *layout);

/* Segments. */

struct segment {
    segment_id id;
    backend_id backend;
    uint64_t size; /* all that was handed out in it */
    uint64_t live; /* bytes of blocks that the map names */
};

/* Records that a segment exists and reaches at least to `size`. */
void segment_grow(struct meta *meta, segment_id id, backend_id backend, uint64_t size);
bool segment_get(struct meta *meta, segment_id id, struct segment *segment);
void segment_remove(struct meta *meta, segment_id id);
/* GArrays of struct segment: by id; those with nothing live; by falling share of waste. */
GArray *segments_of(struct meta *meta, backend_id backend, segment_id after, size_t limit);
GArray *segments_empty(struct meta *meta, backend_id backend, size_t limit);
GArray *segments_wasteful(struct meta *meta, backend_id backend, size_t limit);
struct usage backend_usage(struct meta *meta, backend_id backend);

/* Backends. */

enum backend_role {
    ROLE_ACTIVE,
    ROLE_DRAINING, /* being removed */
    ROLE_REPLACED, /* its blocks belong on its heir */
};

struct backend_record {
    backend_id id;
    struct uuid uuid;
    enum backend_role role;
    bool offline;
    backend_id heir;
    unsigned position; /* its order in rings; an heir takes it over */
    char domain[MAX_DOMAIN_LENGTH + 1];
    char path[PATH_MAX];
};

/* A GArray of struct backend_record, by position. */
GArray *backends_list(struct meta *meta);
/* Rises with every change of that list. */
uint64_t backends_version(const struct meta *meta);
void backend_put(struct meta *meta, const struct backend_record *record);
/* Changes the path of one of `records`, for the caller to put. Any that had that path is put with
 * the vacated one, so that a path never stands for a live backend and a dead one. */
void backend_move(struct meta *meta, GArray *records, struct backend_record *record,
                  const char *path);
/* With the records of its segments. */
void backend_remove(struct meta *meta, backend_id id);
