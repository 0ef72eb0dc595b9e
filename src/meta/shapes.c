/* Shapes: the layouts of groups, each stored once with a count of the groups that have it. */
#include "database.h"

#include "corefs/bytes.h"

#include <stdlib.h>

enum {
    HEAD_BYTES = 3, /* n, k, rows */
    LOST_BYTES = 4,
};

void rows_layout(const struct row *rows, unsigned count, struct layout *layout)
{
    *layout = (struct layout){.matrix = {.n = rows[0].n, .k = rows[0].k, .rows = count}};
    for (unsigned r = 0; r < count; r++) {
        for (unsigned c = 0; c < rows[r].n; c++) {
            const struct block *block = &rows[r].blocks[c];
            layout->home[r][c] = block->backend;
            if (block->damaged || !block->segment.value)
                layout->matrix.lost.row[r] |= column_bit(c);
        }
    }
}

static int compare_rows(const void *a, const void *b, void *length)
{
    return memcmp(a, b, *(const size_t *)length);
}

/* The order of a matrix's rows makes no difference to it, so they are sorted. */
static size_t encode(const struct layout *layout, uint8_t *cells)
{
    const struct matrix *matrix = &layout->matrix;
    size_t row_bytes = matrix->n + LOST_BYTES;
    cells[0] = (uint8_t)matrix->n;
    cells[1] = (uint8_t)matrix->k;
    cells[2] = (uint8_t)matrix->rows;
    for (unsigned r = 0; r < matrix->rows; r++) {
        uint8_t *row = cells + HEAD_BYTES + r * row_bytes;
        memcpy(row, layout->home[r], matrix->n);
        put_u32(row + matrix->n, matrix->lost.row[r]);
    }
    qsort_r(cells + HEAD_BYTES, matrix->rows, row_bytes, compare_rows, &row_bytes);
    return HEAD_BYTES + matrix->rows * row_bytes;
}

static bool shape_decode(const uint8_t *cells, size_t length, struct layout *layout)
{
    if (length < HEAD_BYTES)
        return false;
    const struct matrix matrix = {.n = cells[0], .k = cells[1], .rows = cells[2]};
    const size_t row_bytes = matrix.n + LOST_BYTES;
    if (matrix.n > MAX_COLUMNS || matrix.k < 1 || matrix.k >= matrix.n || matrix.rows < 1 ||
        matrix.rows > MAX_ROWS || length != HEAD_BYTES + matrix.rows * row_bytes)
        return false;
    *layout = (struct layout){.matrix = matrix};
    for (unsigned r = 0; r < matrix.rows; r++) {
        const uint8_t *row = cells + HEAD_BYTES + r * row_bytes;
        if (memchr(row, NO_BACKEND, matrix.n))
            return false;
        memcpy(layout->home[r], row, matrix.n);
        layout->matrix.lost.row[r] = get_u32(row + matrix.n) & columns_below(matrix.n);
    }
    return true;
}

static shape_id find(struct meta *meta, const uint8_t *cells, size_t length)
{
    QUERY(query, meta, "SELECT id FROM shapes WHERE cells = ?", BLOB(cells, length));
    return (shape_id){query_next(&query) ? query_u64(&query, 0) : 0};
}

shape_id shape_take(struct meta *meta, const struct layout *layout)
{
    uint8_t cells[HEAD_BYTES + MAX_ROWS * (MAX_COLUMNS + LOST_BYTES)];
    const size_t length = encode(layout, cells);
    shape_id shape = find(meta, cells, length);
    if (shape.value) {
        CHANGE(meta, "UPDATE shapes SET uses = uses + 1 WHERE id = ?", NUMBER(shape.value));
    } else {
        shape.value = counter_add(meta, COUNTER_LAST_SHAPE, 1);
        CHANGE(meta, "INSERT INTO shapes VALUES(?, ?, 1)", NUMBER(shape.value),
               BLOB(cells, length));
    }
    meta->loss_version += cells_count(&layout->matrix.lost) > 0;
    return shape;
}

void shape_drop(struct meta *meta, shape_id shape)
{
    if (!CHANGE(meta, "UPDATE shapes SET uses = uses - 1 WHERE id = ? AND uses > 1",
                NUMBER(shape.value)))
        CHANGE(meta, "DELETE FROM shapes WHERE id = ?", NUMBER(shape.value));
}

uint64_t shapes_loss_version(const struct meta *meta)
{
    return meta->loss_version;
}

bool shape_next(struct meta *meta, shape_id after, struct shape *shape)
{
    QUERY(query, meta, "SELECT id, uses, cells FROM shapes WHERE id > ? ORDER BY id",
          NUMBER(after.value));
    if (!query_next(&query))
        return false;
    shape->id.value = query_u64(&query, 0);
    shape->groups = query_u64(&query, 1);
    size_t length = 0;
    const uint8_t *cells = query_blob(&query, 2, &length);
    if (shape_decode(cells, length, &shape->layout))
        return true;
    meta_fail(meta, "a shape is malformed");
    return false;
}
