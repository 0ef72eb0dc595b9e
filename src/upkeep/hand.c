/* Turns loose rows into jobs that form groups. */
#include "grouping.h"

static void clear_row(gpointer row)
{
    row_release(row);
}

GArray *hand_new(void)
{
    GArray *hand = g_array_new(FALSE, FALSE, sizeof(struct row));
    g_array_set_clear_func(hand, clear_row);
    return hand;
}

void hand_take(struct upkeep *upkeep, GArray *hand, row_id id)
{
    struct row row;
    struct layout layout;
    if (!row_load(upkeep->meta, id, &row))
        return;
    rows_layout(&row, 1, &layout);
    const struct cells lost = roster_unreadable(store_roster(upkeep->store), &layout);
    if (row.n == upkeep->code.n && row.k == upkeep->code.k && cells_count(&lost) <= row.n - row.k)
        g_array_append_val(hand, row);
    else
        row_release(&row);
}

bool hand_deal(struct job_list *list, GArray *hand, const unsigned *chosen, unsigned count)
{
    const struct code code = list->roster.code;
    struct job *job = g_new0(struct job, 1);
    struct row *rows = job->group.rows;
    job->forming = true;
    job->uneven = count < code.t;
    for (unsigned r = 0; r < count; r++) {
        rows[r] = *hand_at(hand, chosen[r]);
        hand_at(hand, chosen[r])->sums = NULL;
        job->uneven |= length_class(rows[r].block_length) != length_class(rows[0].block_length);
    }
    rows_layout(rows, count, &job->layout);
    job->lost = roster_unreadable(&list->roster, &job->layout);

    struct row *parity = &rows[count];
    *parity = (struct row){.n = code.n, .k = code.k, .block_length = longest_block(rows, count)};
    parity->sums = g_new0(uint32_t, row_count_sums(parity));
    for (unsigned c = 0; c < code.n; c++)
        parity->blocks[c].backend = job->layout.home[count][c] = NO_BACKEND;
    job->lost.row[count] = columns_below(code.n);
    job->group.count = job->layout.matrix.rows = count + 1;
    if (relayout_form(list, job))
        return job_add(list, job);
    job_free(job);
    return false;
}
