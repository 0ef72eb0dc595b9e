/* What the planner's files ask of a failure matrix. */
#pragma once

#include "corefs/plan.h"

/* Bit r stands for row r. It has the shape of a column_set, and borrows its functions. */
typedef column_set row_set;

#define EACH_ROW(r, set) EACH_COLUMN(r, set)

/* The rows that have a block in `cells`. */
static inline row_set cells_rows(const struct cells *cells, unsigned rows)
{
    row_set found = 0;
    for (unsigned r = 0; r < rows; r++)
        found |= cells->row[r] ? column_bit(r) : 0;
    return found;
}

/* The columns that have more than one loss among `rows`. */
static inline column_set cells_shared_columns(const struct cells *lost, row_set rows)
{
    column_set once = 0;
    column_set twice = 0;
    EACH_ROW(r, rows) {
        twice |= once & lost->row[r];
        once |= lost->row[r];
    }
    return twice;
}

/* The columns that no XOR can repair while the losses of `rows` stand. */
static inline column_set matrix_blocked_columns(const struct matrix *matrix, row_set rows)
{
    return matrix->rows > 1 ? cells_shared_columns(&matrix->lost, rows) : columns_below(matrix->n);
}

/* How many of a row's losses its columns must repair before the row can be decoded. */
static inline unsigned matrix_excess(const struct matrix *matrix, unsigned row)
{
    const unsigned losses = columns_count(matrix->lost.row[row]);
    const unsigned m = matrix->n - matrix->k;
    return losses > m ? losses - m : 0;
}

/* The rows of the cluster that holds the first of `rows`, all of which have losses. */
row_set matrix_first_cluster(const struct matrix *matrix, row_set rows);
