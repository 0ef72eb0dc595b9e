/* Chooses backends for whole rows: a new XOR row, a member that does not fit, or all of a group. It
 * tries the cheap ways first, and lets the planner judge each result. */
#include "jobs.h"

#include <string.h>

bool layout_is_sound(const struct roster *roster, const struct layout *layout, int tolerance)
{
    struct layout intact = *layout;
    intact.matrix.lost = (struct cells){0};
    for (unsigned r = 0; r < layout->matrix.rows; r++)
        if (!roster_allows_row(roster, layout->home[r]))
            return false;
    return layout->matrix.rows == 1 ||
           (layout_is_legal(&intact) && layout_tolerance(&intact, NULL, tolerance) >= tolerance);
}

static bool is_on_ring(const struct ring *ring, backend_id id)
{
    return memchr(ring->ids, id, ring->length) != NULL;
}

/* Whether row r can be given these homes. A block may be owed to a backend that is away only in a
 * group that is forming, and only if that leaves a member with no fewer blocks than it has now. */
static bool may_move_row(struct job_list *list, const struct job *job, unsigned r,
                         const backend_id *homes)
{
    const struct row *row = &job->group.rows[r];
    unsigned lost = 0;
    for (unsigned c = 0; c < row->n; c++) {
        if (homes[c] == row->blocks[c].backend)
            lost += (job->lost.row[r] & column_bit(c)) != 0;
        else if (job->forming && !member_takes_blocks(&list->roster.members[homes[c]]) &&
                 is_on_ring(&list->ring, homes[c]))
            lost++;
        else if (!has_room(&list->roster, homes[c], row->block_length))
            return false;
    }
    return lost <= columns_count(job->lost.row[r]);
}

static unsigned blocks_in_place(const struct row *row, const backend_id *homes)
{
    unsigned same = 0;
    for (unsigned c = 0; c < row->n; c++)
        same += homes[c] == row->blocks[c].backend;
    return same;
}

/* Laying a whole group along the ring. */

/* Gives the shifts from `base` on to the rows that gain most by each; returns the blocks left in
 * place, or -1 if some row cannot go there. */
static int deal_shifts(struct job_list *list, const struct job *job, unsigned base,
                       struct layout *layout)
{
    const unsigned count = job->group.count;
    bool dealt[MAX_ROWS] = {0};
    int kept = 0;
    for (unsigned shift = base; shift < base + count; shift++) {
        backend_id homes[MAX_COLUMNS];
        ring_row(&list->ring, layout->matrix.n, shift, homes);
        unsigned best = count;
        for (unsigned r = 0; r < count; r++)
            if (!dealt[r] && (best == count || blocks_in_place(&job->group.rows[r], homes) >
                                                   blocks_in_place(&job->group.rows[best], homes)))
                best = r;
        if (!may_move_row(list, job, best, homes))
            return -1;
        dealt[best] = true;
        kept += (int)blocks_in_place(&job->group.rows[best], homes);
        memcpy(layout->home[best], homes, layout->matrix.n);
    }
    return kept;
}

bool relayout_along_ring(struct job_list *list, struct job *job)
{
    const struct ring *ring = job_ring(list, job);
    int most = -1;
    for (unsigned i = 0; i < ring->length; i++) {
        struct layout layout = job->layout;
        const unsigned base = (i + list->jobs->len) % ring->length;
        const int kept = deal_shifts(list, job, base, &layout);
        if (kept > most) {
            most = kept;
            job->layout = layout;
        }
    }
    return most >= 0;
}

/* Forming a group. */

/* The backend after this one by position, or before it, that the row does not use. */
static backend_id neighbour(const struct roster *roster, backend_id id, bool after,
                            const backend_id *homes, unsigned count)
{
    const backend_id *at = memchr(roster->ids, id, roster->count);
    unsigned index = at ? (unsigned)(at - roster->ids) : 0;
    for (unsigned i = 0; i < roster->count; i++) {
        index = (index + (after ? 1 : roster->count - 1)) % roster->count;
        if (member_takes_blocks(&roster->members[roster->ids[index]]) &&
            !memchr(homes, roster->ids[index], count))
            break;
    }
    return roster->ids[index];
}

/* Lists the homes worth trying for row r: one step on from a row before it, on whatever ring that
 * was written along, and then each shift of today's ring. False past the last. */
static bool candidate_row(struct job_list *list, const struct layout *layout, unsigned r,
                          unsigned index, backend_id *homes)
{
    const unsigned n = layout->matrix.n;
    if (index >= 4 * r) {
        ring_row(&list->ring, n, index - 4 * r, homes);
        return index - 4 * r < list->ring.length;
    }
    const backend_id *from = layout->home[r - 1 - index / 4];
    const bool onward = index % 2 == 0;
    const bool around = index % 4 >= 2;
    memcpy(homes + !onward, from + onward, n - 1);
    if (onward)
        homes[n - 1] = around ? from[0] : neighbour(&list->roster, from[n - 1], true, homes, n - 1);
    else
        homes[0] =
            around ? from[n - 1] : neighbour(&list->roster, from[0], false, homes + 1, n - 1);
    return true;
}

static bool place_row_after_others(struct job_list *list, struct job *job, unsigned r)
{
    const struct row *row = &job->group.rows[r];
    const int tolerance = list->ring.tolerance;
    struct layout trial = job->layout;
    trial.matrix.rows = r + 1;
    if (row->length > 0 && layout_is_sound(&list->roster, &trial, tolerance))
        return true;
    int most = -1;
    for (unsigned i = 0; candidate_row(list, &job->layout, r, i, trial.home[r]); i++) {
        const int kept = (int)blocks_in_place(row, trial.home[r]);
        if (kept > most && may_move_row(list, job, r, trial.home[r]) &&
            layout_is_sound(&list->roster, &trial, tolerance)) {
            most = kept;
            memcpy(job->layout.home[r], trial.home[r], row->n);
        }
    }
    return most >= 0;
}

bool relayout_form(struct job_list *list, struct job *job)
{
    (void)job_ring(list, job);
    for (unsigned r = 0; r < job->group.count; r++)
        if (!place_row_after_others(list, job, r))
            return relayout_along_ring(list, job);
    return true;
}
