/* What the two halves of grouping share. */
#pragma once

#include "jobs.h"

/* Loose rows that are being dealt into groups: a GArray of struct row. One that has been dealt has
 * no sums any more. */
GArray *hand_new(void);
/* Locked. Adds the row, unless it cannot be read now. */
void hand_take(struct upkeep *upkeep, GArray *hand, row_id id);
/* Adds a job that joins these rows of the hand, unless they cannot be laid out. */
bool hand_deal(struct job_list *list, GArray *hand, const unsigned *chosen, unsigned count);

static inline struct row *hand_at(const GArray *hand, unsigned index)
{
    return &g_array_index(hand, struct row, index);
}

/* leftovers.c */

/* Dissolves the uneven groups that would be better dealt again. Returns whether there were any. */
bool leftovers_loosen(struct upkeep *upkeep, const struct pass *pass);
/* Deals all rows that are still loose; returns whether the list had room for them all. */
bool leftovers_deal(struct job_list *list);
