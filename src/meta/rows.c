/* Rows, their blocks, and the groups that they form. Each change here keeps the segments' live
 * bytes, the shapes and the counters in step. */
#include "database.h"

#include <endian.h>

/* Two classes for each power of two. */
unsigned length_class(uint32_t block_length)
{
    const uint64_t square = (uint64_t)block_length * block_length;
    return g_bit_storage(square - 1);
}

void row_release(struct row *row)
{
    g_clear_pointer(&row->sums, g_free);
}

void group_release(struct group *group)
{
    for (unsigned r = 0; r < group->count; r++)
        row_release(&group->rows[r]);
    group->count = 0;
}

static bool load_blocks(struct meta *meta, struct row *row)
{
    const size_t chunks = chunks_in(row->block_length);
    row->sums = g_new0(uint32_t, chunks * row->n);
    QUERY(
        query, meta,
        "SELECT col, backend, segment, start, damaged, sums FROM blocks WHERE row = ? ORDER BY col",
        NUMBER(row->id.value));
    for (unsigned c = 0; c < row->n; c++) {
        if (!query_next(&query) || query_u32(&query, 0) != c ||
            query_u64(&query, 1) >= BACKEND_SLOTS)
            return false;
        row->blocks[c] = (struct block){
            .backend = (backend_id)query_u32(&query, 1),
            .segment = {query_u64(&query, 2)},
            .offset = query_u64(&query, 3),
            .damaged = query_u32(&query, 4),
        };
        query_copy(&query, 5, row_sums(row, c), chunks * sizeof(uint32_t));
    }
    for (size_t i = 0; i < chunks * row->n; i++)
        row->sums[i] = le32toh(row->sums[i]);
    return true;
}

static bool is_possible(const struct row *row)
{
    return row->k >= 1 && row->k < row->n && row->n <= MAX_COLUMNS && row->block_length > 0 &&
           row->block_length <= MAX_BLOCK_SIZE && row->block_length % BLOCK_ALIGN == 0 &&
           row->length <= (uint64_t)row->block_length * row->k;
}

bool row_load(struct meta *meta, row_id id, struct row *row)
{
    QUERY(query, meta,
          "SELECT n, k, block_length, length, file, directory, refs, grp FROM rows WHERE id = ?",
          NUMBER(id.value));
    if (!query_next(&query))
        return false;
    *row = (struct row){
        .id = id,
        .n = query_u32(&query, 0),
        .k = query_u32(&query, 1),
        .block_length = query_u32(&query, 2),
        .length = query_u32(&query, 3),
        .file = {query_u64(&query, 4)},
        .directory = {query_u64(&query, 5)},
        .references = query_u64(&query, 6),
        .group = {query_u64(&query, 7)},
    };
    if (is_possible(row) && load_blocks(meta, row))
        return true;
    meta_fail(meta, "a row is malformed");
    row_release(row);
    return false;
}

bool group_load(struct meta *meta, row_id id, struct group *group)
{
    QUERY(query, meta,
          "SELECT id FROM rows WHERE grp > 0 AND grp = (SELECT grp FROM rows WHERE id = ?)"
          " ORDER BY id",
          NUMBER(id.value));
    g_autoptr(GArray) ids = query_ids(&query);
    if (ids->len == 0)
        g_array_append_val(ids, id);
    group->count = 0;
    while (group->count < MIN(ids->len, MAX_ROWS) &&
           row_load(meta, g_array_index(ids, row_id, group->count), &group->rows[group->count]))
        group->count++;
    if (group->count == ids->len)
        return true;
    group_release(group);
    return false;
}

static void insert_block(struct meta *meta, const struct row *row, unsigned column)
{
    const struct block *block = &row->blocks[column];
    const size_t chunks = chunks_in(row->block_length);
    g_autofree uint32_t *sums = g_new(uint32_t, chunks);
    for (size_t i = 0; i < chunks; i++)
        sums[i] = htole32(row_sums(row, column)[i]);
    CHANGE(meta, "INSERT INTO blocks VALUES(?, ?, ?, ?, ?, ?, ?)", NUMBER(row->id.value),
           NUMBER(column), NUMBER(block->backend), NUMBER(block->segment.value),
           NUMBER(block->offset), NUMBER(block->damaged), BLOB(sums, chunks * sizeof *sums));
    segment_add_live(meta, block, row->block_length);
}

static void insert_row(struct meta *meta, const struct row *row, shape_id shape, bool uneven)
{
    CHANGE(meta, "INSERT INTO rows VALUES(?, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?, 0, ?)",
           NUMBER(row->id.value), NUMBER(row->n), NUMBER(row->k), NUMBER(row->block_length),
           NUMBER(row->length), NUMBER(row->file.value), NUMBER(row->directory.value),
           NUMBER(length_class(row->block_length)), NUMBER(row->group.value), NUMBER(shape.value),
           NUMBER(uneven));
    for (unsigned c = 0; c < row->n; c++)
        insert_block(meta, row, c);
}

static shape_id shape_of(struct meta *meta, row_id id)
{
    QUERY(query, meta, "SELECT shape FROM rows WHERE id = ?", NUMBER(id.value));
    return (shape_id){query_next(&query) ? query_u64(&query, 0) : 0};
}

static void delete_row(struct meta *meta, const struct row *row)
{
    shape_drop(meta, shape_of(meta, row->id));
    CHANGE(meta, "DELETE FROM rows WHERE id = ?", NUMBER(row->id.value));
    CHANGE(meta, "DELETE FROM blocks WHERE row = ?", NUMBER(row->id.value));
    for (unsigned c = 0; c < row->n; c++)
        segment_add_live(meta, &row->blocks[c], -(int64_t)row->block_length);
}

static void count_loose(struct meta *meta, const struct row *row, int64_t change)
{
    counter_add(meta, COUNTER_LOOSE_ROWS, change);
    counter_add(meta, COUNTER_LOOSE_BYTES, change * row->block_length);
}

static shape_id take_shape_of(struct meta *meta, const struct row *rows, unsigned count)
{
    struct layout layout;
    rows_layout(rows, count, &layout);
    return shape_take(meta, &layout);
}

void row_add(struct meta *meta, struct row *row)
{
    row->id.value = counter_add(meta, COUNTER_LAST_ROW, 1);
    row->group.value = row->references = 0;
    insert_row(meta, row, take_shape_of(meta, row, 1), false);
    count_loose(meta, row, 1);
}

void row_remove(struct meta *meta, const struct row *row)
{
    delete_row(meta, row);
    count_loose(meta, row, -1);
}

static void set_group(struct meta *meta, row_id id, row_id group, shape_id shape)
{
    CHANGE(meta, "UPDATE rows SET grp = ?2, shape = ?3 WHERE id = ?1", NUMBER(id.value),
           NUMBER(group.value), NUMBER(shape.value));
}

void group_add(struct meta *meta, struct group *group, bool uneven)
{
    struct row *parity = &group->rows[group->count - 1];
    parity->id.value = counter_add(meta, COUNTER_LAST_ROW, 1);
    parity->group = parity->id;
    insert_row(meta, parity, take_shape_of(meta, group->rows, group->count), uneven);
    for (struct row *member = group->rows; member < parity; member++) {
        member->group = parity->id;
        shape_drop(meta, shape_of(meta, member->id));
        set_group(meta, member->id, parity->id, (shape_id){0});
        count_loose(meta, member, -1);
    }
}

void group_remove(struct meta *meta, const struct group *group)
{
    const struct row *parity = &group->rows[group->count - 1];
    delete_row(meta, parity);
    for (const struct row *member = group->rows; member < parity; member++) {
        set_group(meta, member->id, (row_id){0}, take_shape_of(meta, member, 1));
        count_loose(meta, member, 1);
    }
}

void block_put(struct meta *meta, struct row *row, unsigned column, struct block block)
{
    segment_add_live(meta, &row->blocks[column], -(int64_t)row->block_length);
    segment_add_live(meta, &block, row->block_length);
    row->blocks[column] = block;
    CHANGE(meta,
           "UPDATE blocks SET backend = ?3, segment = ?4, start = ?5, damaged = ?6"
           " WHERE row = ?1 AND col = ?2",
           NUMBER(row->id.value), NUMBER(column), NUMBER(block.backend),
           NUMBER(block.segment.value), NUMBER(block.offset), NUMBER(block.damaged));
}

void group_reshape(struct meta *meta, const struct group *group)
{
    const row_id id = group_id(group);
    const shape_id before = shape_of(meta, id);
    const shape_id after = take_shape_of(meta, group->rows, group->count);
    shape_drop(meta, before);
    if (after.value != before.value)
        CHANGE(meta, "UPDATE rows SET shape = ?2 WHERE id = ?1", NUMBER(id.value),
               NUMBER(after.value));
}
