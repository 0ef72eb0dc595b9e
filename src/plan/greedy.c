/* The paper's schedulers: row-first, column-first and RGS. Ties go to the lowest index. */
#include "steps.h"

static bool is_decodable(const struct matrix *matrix, unsigned row)
{
    return matrix->lost.row[row] && !matrix_excess(matrix, row);
}

/* Repairs the decodable one of `rows` with the most losses in `favoured`, and then in all. */
static bool repair_best_row(struct draft *draft, row_set rows, column_set favoured)
{
    unsigned best = 0;
    unsigned best_score = 0;
    EACH_ROW(r, rows) {
        const column_set lost = draft->matrix.lost.row[r];
        const unsigned score =
            columns_count(lost & favoured) * (MAX_COLUMNS + 1) + columns_count(lost);
        if (score > best_score && is_decodable(&draft->matrix, r)) {
            best = r;
            best_score = score;
        }
    }
    if (best_score)
        draft_repair_row(draft, best);
    return best_score != 0;
}

/* Repairs the first column whose only loss is in one of `rows`. */
static bool repair_first_column(struct draft *draft, row_set cluster, row_set rows)
{
    const column_set blocked = matrix_blocked_columns(&draft->matrix, cluster);
    unsigned row = 0;
    unsigned first = MAX_COLUMNS;
    EACH_ROW(r, rows) {
        const unsigned column = columns_next(draft->matrix.lost.row[r] & ~blocked, 0);
        if (column < first) {
            row = r;
            first = column;
        }
    }
    if (first < MAX_COLUMNS)
        draft_repair_columns(draft, row, column_bit(first));
    return first < MAX_COLUMNS;
}

void steps_row_first(struct draft *draft, row_set cluster)
{
    while (repair_best_row(draft, cluster, 0) || repair_first_column(draft, cluster, cluster))
        continue;
}

void steps_column_first(struct draft *draft, row_set cluster)
{
    while (repair_first_column(draft, cluster, cluster) || repair_best_row(draft, cluster, 0))
        continue;
}

/* One turn of the paper's c(h,v). v counts the losses beyond m in each row, and falls by a column
 * repair in such a row. h counts those beyond one in each column, and falls by a row repair. */
static bool repair_critical(struct draft *draft, row_set cluster)
{
    const column_set shared = cells_shared_columns(&draft->matrix.lost, cluster);
    row_set lowers_v = 0;
    row_set lowers_h = 0;
    EACH_ROW(r, cluster) {
        lowers_v |= matrix_excess(&draft->matrix, r) ? column_bit(r) : 0;
        lowers_h |= draft->matrix.lost.row[r] & shared ? column_bit(r) : 0;
    }
    return repair_first_column(draft, cluster, lowers_v) ||
           repair_best_row(draft, lowers_h, shared);
}

void steps_rgs(struct draft *draft, row_set cluster)
{
    const struct matrix *matrix = &draft->matrix;
    while (repair_critical(draft, cluster))
        continue;

    /* The paper's c': a row that is not stuck can now be repaired either way. */
    EACH_ROW(r, cluster) {
        if (!is_decodable(matrix, r))
            continue;
        const column_set lost = matrix->lost.row[r];
        if (matrix->rows > 1 && columns_count(lost) * (matrix->rows - 1) <= matrix->k)
            draft_repair_columns(draft, r, lost);
        else
            draft_repair_row(draft, r);
    }
}
