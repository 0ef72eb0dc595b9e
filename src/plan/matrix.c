/* The failure matrix: its independent clusters, and whether it can be recovered. */
#include "matrix.h"

unsigned cells_count(const struct cells *cells)
{
    unsigned count = 0;
    for (unsigned r = 0; r < MAX_ROWS; r++)
        count += columns_count(cells->row[r]);
    return count;
}

row_set matrix_first_cluster(const struct matrix *matrix, row_set rows)
{
    const unsigned first = columns_next(rows, 0);
    row_set cluster = column_bit(first);
    column_set columns = matrix->lost.row[first];
    for (row_set before = 0; before != cluster;) {
        before = cluster;
        EACH_ROW(r, rows & ~before) {
            if (matrix->lost.row[r] & columns) {
                cluster |= column_bit(r);
                columns |= matrix->lost.row[r];
            }
        }
    }
    return cluster;
}

unsigned plan_clusters(const struct matrix *matrix, struct cells clusters[MAX_ROWS])
{
    unsigned count = 0;
    for (row_set rest = cells_rows(&matrix->lost, matrix->rows); rest; count++) {
        const row_set cluster = matrix_first_cluster(matrix, rest);
        clusters[count] = (struct cells){0};
        EACH_ROW(r, cluster)
            clusters[count].row[r] = matrix->lost.row[r];
        rest &= ~cluster;
    }
    return count;
}

/* The paper's recursion: strike out the columns and rows that can be repaired, and start again on
 * what is left. Returns the rows that are left when nothing more can be struck out. */
static row_set reduce(const struct matrix *matrix, row_set rows)
{
    const column_set blocked = matrix_blocked_columns(matrix, rows);
    row_set left = 0;
    EACH_ROW(r, rows) {
        if (columns_count(matrix->lost.row[r] & blocked) > matrix->n - matrix->k)
            left |= column_bit(r);
    }
    return left && left != rows ? reduce(matrix, left) : left;
}

bool plan_recoverable(const struct matrix *matrix, struct cells *stuck)
{
    const row_set left = reduce(matrix, columns_below(matrix->rows));
    if (stuck) {
        const column_set blocked = matrix_blocked_columns(matrix, left);
        struct cells found = {0};
        EACH_ROW(r, left)
            found.row[r] = matrix->lost.row[r] & blocked;
        *stuck = found;
    }
    return !left;
}
