/* Chooses backends for single blocks that must leave theirs, moving as little else as it can. */
#include "jobs.h"

#include <stdlib.h>
#include <string.h>

enum {
    MEND_TRIES = 6,
};

static bool may_take(const struct roster *roster, const struct layout *layout, unsigned r,
                     unsigned c, backend_id id)
{
    backend_id homes[MAX_COLUMNS];
    memcpy(homes, layout->home[r], layout->matrix.n);
    homes[c] = id;
    for (unsigned other = 0; other < layout->matrix.rows; other++)
        if (other != r && layout->home[other][c] == id)
            return false;
    unsigned mates = 0;
    for (unsigned other = 0; other < layout->matrix.n; other++) {
        if (other != c && homes[other] == id)
            return false;
        mates += roster->domain[homes[other]] == roster->domain[id];
    }
    return mates <= layout->matrix.n - layout->matrix.k;
}

struct spare {
    backend_id id;
    bool in_group;
    double fill;
};

/* One that the group does not use can take over all of a backend's blocks, which leaves the
 * layout's strength as it was. */
static int by_promise(const void *left, const void *right)
{
    const struct spare *a = left;
    const struct spare *b = right;
    if (a->in_group != b->in_group)
        return a->in_group - b->in_group;
    return a->fill != b->fill ? (a->fill > b->fill) - (a->fill < b->fill) : a->id - b->id;
}

struct mending {
    const struct roster *roster;
    const struct job *job;
    struct spare spares[BACKEND_SLOTS];
    unsigned count;
};

static void list_spares(struct mending *mending)
{
    const struct roster *roster = mending->roster;
    const struct layout *layout = &mending->job->layout;
    for (unsigned i = 0; i < roster->count; i++) {
        struct spare spare = {roster->ids[i], false, member_fill(&roster->members[roster->ids[i]])};
        for (unsigned r = 0; r < layout->matrix.rows; r++)
            spare.in_group |= memchr(layout->home[r], spare.id, layout->matrix.n) != NULL;
        if (member_takes_blocks(&roster->members[spare.id]))
            mending->spares[mending->count++] = spare;
    }
    qsort(mending->spares, mending->count, sizeof(struct spare), by_promise);
}

/* The spare is in the block's column already, so it takes another block of the row, and that
 * block's backend takes this one. */
static bool swap_in(const struct mending *mending, struct layout *layout, unsigned r, unsigned c,
                    backend_id spare, unsigned turn)
{
    const struct row *row = &mending->job->group.rows[r];
    for (unsigned i = 0; i < row->n; i++) {
        const unsigned other = (i + turn) % row->n;
        const backend_id freed = layout->home[r][other];
        if (other == c || !has_room(mending->roster, freed, row->block_length) ||
            !may_take(mending->roster, layout, r, other, spare))
            continue;
        layout->home[r][other] = spare;
        if (may_take(mending->roster, layout, r, c, freed)) {
            layout->home[r][c] = freed;
            return true;
        }
        layout->home[r][other] = freed;
    }
    return false;
}

static bool rehome(const struct mending *mending, struct layout *layout, unsigned r, unsigned c,
                   unsigned turn)
{
    const uint32_t length = mending->job->group.rows[r].block_length;
    for (unsigned i = 0; i < 2 * mending->count; i++) {
        const backend_id spare = mending->spares[(i + turn) % mending->count].id;
        if (!has_room(mending->roster, spare, length) ||
            memchr(layout->home[r], spare, layout->matrix.n))
            continue;
        if (i >= mending->count && swap_in(mending, layout, r, c, spare, turn))
            return true;
        if (i < mending->count && may_take(mending->roster, layout, r, c, spare)) {
            layout->home[r][c] = spare;
            return true;
        }
    }
    return false;
}

/* Returns the blocks that no heir takes. */
static struct cells bequeath(const struct roster *roster, struct job *job,
                             const struct cells *leaving)
{
    struct cells left = *leaving;
    for (unsigned r = 0; r < job->group.count; r++) {
        EACH_COLUMN(c, leaving->row[r]) {
            const backend_id heir = roster_heir(roster, job->layout.home[r][c]);
            if (heir != job->layout.home[r][c] &&
                has_room(roster, heir, job->group.rows[r].block_length) &&
                may_take(roster, &job->layout, r, c, heir)) {
                job->layout.home[r][c] = heir;
                left.row[r] &= ~column_bit(c);
            }
        }
    }
    return left;
}

/* Returns how many of the blocks found no home. */
static unsigned try_mending(const struct mending *mending, const struct cells *left, unsigned turn,
                            struct layout *layout)
{
    unsigned homeless = 0;
    for (unsigned r = 0; r < layout->matrix.rows; r++)
        EACH_COLUMN(c, left->row[r])
            homeless += !rehome(mending, layout, r, c, turn);
    return homeless;
}

void relayout_mend(struct job_list *list, struct job *job, const struct cells *leaving, bool insist)
{
    const struct cells left = bequeath(&list->roster, job, leaving);
    if (cells_count(&left) == 0)
        return;
    struct mending mending = {.roster = &list->roster, .job = job};
    list_spares(&mending);
    const int tolerance = job_ring(list, job)->tolerance;

    struct layout best = job->layout;
    unsigned fewest = cells_count(&left);
    bool sound = false;
    for (unsigned turn = 0; turn < MEND_TRIES && !sound; turn++) {
        struct layout trial = job->layout;
        const unsigned homeless = try_mending(&mending, &left, turn, &trial);
        sound = homeless == 0 && layout_is_sound(&list->roster, &trial, tolerance);
        if (homeless < fewest || sound) {
            fewest = homeless;
            best = trial;
        }
    }
    const struct cells stuck = group_stuck(&job->group, &job->lost);
    if (sound || cells_count(&stuck) > 0 || (fewest == 0 && !insist) ||
        !relayout_along_ring(list, job))
        job->layout = best;
}
