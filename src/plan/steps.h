/* The schedulers. Each appends the steps for one cluster to a draft, and leaves the choice of a row
 * repair's sources to schedule.c. */
#pragma once

#include "matrix.h"

struct draft {
    struct matrix matrix; /* what is still lost after the steps so far */
    struct schedule *schedule;
};

static inline void draft_add(struct draft *draft, enum step_kind kind, unsigned row,
                             column_set targets)
{
    draft->schedule->steps[draft->schedule->count++] =
        (struct step){.kind = kind, .row = row, .targets = targets};
    draft->matrix.lost.row[row] &= ~targets;
}

static inline void draft_repair_row(struct draft *draft, unsigned row)
{
    draft_add(draft, STEP_ROW, row, draft->matrix.lost.row[row]);
}

static inline void draft_repair_columns(struct draft *draft, unsigned row, column_set columns)
{
    EACH_COLUMN(c, columns)
        draft_add(draft, STEP_COLUMN, row, column_bit(c));
}

/* The paper's three. Each rebuilds all of the cluster that can be rebuilt. */
void steps_row_first(struct draft *draft, row_set cluster);
void steps_column_first(struct draft *draft, row_set cluster);
void steps_rgs(struct draft *draft, row_set cluster);

/* What one repair costs. Every price is above zero. */
struct prices {
    unsigned row[MAX_ROWS]; /* without the column repairs that it needs first */
    unsigned column[MAX_COLUMNS];
};

/* The cheapest steps that rebuild the cluster's part of `goal`: lost blocks, none of them stuck. */
void steps_cheapest(struct draft *draft, row_set cluster, const struct cells *goal,
                    const struct prices *prices);
