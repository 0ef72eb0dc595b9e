/* Rows, their blocks, and the groups that they form. Each change here keeps the segments' live
 * bytes, the shapes and the counters in step. */
#include "database.h"

/* Two classes for each power of two. */
unsigned length_class(uint32_t block_length)
{
    const uint64_t square = (uint64_t)block_length * block_length;
    return g_bit_storage(square - 1);
}

void row_copy(const struct row *row, struct row *copy)
{
    *copy = *row;
    copy->sums = g_memdup2(row->sums, row_count_sums(row) * sizeof *row->sums);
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

static bool is_possible(const struct row *row)
{
    return row->k >= 1 && row->k < row->n && row->n <= MAX_COLUMNS && row->block_length > 0 &&
           row->block_length <= MAX_BLOCK_SIZE && row->block_length % BLOCK_ALIGN == 0 &&
           row->length <= (uint64_t)row->block_length * row->k;
}

bool row_load(struct meta *meta, row_id id, struct row *row)
{
    if (recent_row(meta, id, row))
        return true;
    QUERY(query, meta,
          "SELECT n, k, block_length, length, file, directory, refs, grp, places FROM rows"
          " WHERE id = ?",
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
    size_t length = 0;
    const uint8_t *places = query_blob(&query, 8, &length);
    if (is_possible(row) && places_decode(places, length, row) && sums_load(meta, row)) {
        recent_keep_row(meta, row);
        return true;
    }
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

static void insert_row(struct meta *meta, const struct row *row, shape_id shape, bool uneven)
{
    const struct places places = places_encode(row);
    CHANGE(meta, "INSERT INTO rows VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?)",
           NUMBER(row->id.value), NUMBER(row->n), NUMBER(row->k), NUMBER(row->block_length),
           NUMBER(row->length), NUMBER(row->file.value), NUMBER(row->directory.value),
           NUMBER(length_class(row->block_length)), NUMBER(row->references),
           NUMBER(row->group.value), NUMBER(shape.value), NUMBER(uneven),
           BLOB(places.bytes, places.length));
    sums_add(meta, row);
    for (unsigned c = 0; c < row->n; c++)
        segment_add_block(meta, row, c);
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
    sums_remove(meta, row);
    for (unsigned c = 0; c < row->n; c++)
        segment_drop_block(meta, row, c);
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

void row_add(struct meta *meta, struct row *row, const struct extent *first)
{
    row->id.value = counter_add(meta, COUNTER_LAST_ROW, 1);
    row->group.value = 0;
    row->references = 1;
    insert_row(meta, row, take_shape_of(meta, row, 1), false);
    count_loose(meta, row, 1);
    struct extent extent = *first;
    extent.row = row->id;
    extent_insert(meta, &extent);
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

void blocks_put(struct meta *meta, struct row *row, column_set columns, const struct block *blocks)
{
    if (!columns)
        return;
    EACH_COLUMN(c, columns) {
        segment_drop_block(meta, row, c);
        row->blocks[c] = blocks[c];
        segment_add_block(meta, row, c);
    }
    const struct places places = places_encode(row);
    CHANGE(meta, "UPDATE rows SET places = ?2 WHERE id = ?1", NUMBER(row->id.value),
           BLOB(places.bytes, places.length));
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
