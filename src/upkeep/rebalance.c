/* Gives an emptier backend its share of the data that is stored already.
 *
 * In each group it takes over every block of the fullest backend there. The layout stays the same
 * but for a name, so it tolerates what it did, and nothing else has to move. */
#include "jobs.h"

#include <string.h>

enum {
    GROUPS_PER_STEP = 512,
    NOTICEABLE_BLOCKS = 4,
};

void rebalance_if_short(struct upkeep *upkeep, backend_id id)
{
    const struct roster *roster = store_roster(upkeep->store);
    double live = 0;
    double capacity = 0;
    for (unsigned i = 0; i < roster->count; i++) {
        live += (double)roster->members[roster->ids[i]].usage.live;
        capacity += (double)member_capacity(&roster->members[roster->ids[i]]);
    }
    const struct member *member = &roster->members[id];
    const double share =
        live * MIN((double)member_capacity(member) / capacity, 1.0 / roster->code.n);
    const double noticeable = (double)NOTICEABLE_BLOCKS * meta_settings(upkeep->meta)->block_size;
    if (member_takes_blocks(member) && roster->count > roster->code.n &&
        (double)member->usage.live < share / 2 - noticeable)
        meta_set_counter(upkeep->meta, COUNTER_REBALANCE_AT, 1);
}

static double fill_with(const struct member *member, double change)
{
    return member_fill(member) + change / (double)member_capacity(member);
}

static bool substitute(const struct roster *roster, struct layout *layout, backend_id from,
                       backend_id to)
{
    struct layout trial = *layout;
    for (unsigned r = 0; r < trial.matrix.rows; r++) {
        backend_id *home = memchr(trial.home[r], from, trial.matrix.n);
        if (home)
            *home = to;
        if (!roster_allows_row(roster, trial.home[r]))
            return false;
    }
    *layout = trial;
    return true;
}

/* Hands to `to` the blocks of the fullest backend that is still the fuller afterwards. */
static void take_over(const struct roster *roster, struct job *job, uint64_t *bytes, backend_id to)
{
    const struct member *taker = &roster->members[to];
    struct layout best = job->layout;
    backend_id giver = NO_BACKEND;
    for (unsigned i = 0; i < roster->count; i++) {
        const backend_id from = roster->ids[i];
        const struct member *member = &roster->members[from];
        const double moved = (double)bytes[from];
        struct layout trial = job->layout;
        if (bytes[from] > 0 && taker->room >= bytes[from] &&
            fill_with(member, -moved / 2) > fill_with(taker, moved / 2) &&
            (giver == NO_BACKEND || member_fill(member) > member_fill(&roster->members[giver])) &&
            substitute(roster, &trial, from, to)) {
            giver = from;
            best = trial;
        }
    }
    job->layout = best;
    if (giver != NO_BACKEND)
        bytes[giver] = 0;
}

static void plan_group(const struct roster *roster, struct job *job)
{
    uint64_t bytes[BACKEND_SLOTS] = {0};
    bool in_group[BACKEND_SLOTS] = {0};
    for (unsigned r = 0; r < job->group.count; r++) {
        for (unsigned c = 0; c < job->layout.matrix.n; c++) {
            bytes[job->layout.home[r][c]] += job->group.rows[r].block_length;
            in_group[job->layout.home[r][c]] = true;
        }
    }
    for (unsigned i = 0; i < roster->count; i++)
        if (!in_group[roster->ids[i]] && member_takes_blocks(&roster->members[roster->ids[i]]))
            take_over(roster, job, bytes, roster->ids[i]);
}

int rebalance_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct meta *meta = upkeep->meta;
    meta_lock(meta);
    row_id next = {meta_counter(meta, COUNTER_REBALANCE_AT)};
    if (!next.value || store_roster(upkeep->store)->writable_columns < upkeep->code.n)
        return step_end(upkeep, pass, STEP_IDLE);

    AUTO(job_list_release) struct job_list *list = job_list_new(upkeep, pass);
    g_autoptr(GArray) ids = groups_from(meta, next, GROUPS_PER_STEP);
    const uint64_t began = next.value;
    next.value = 0;
    for (guint i = 0; i < ids->len && !job_list_is_full(list); i++) {
        struct job *job = job_load(list, id_at(ids, i));
        next.value = id_at(ids, i).value + 1;
        if (job && cells_count(&job->lost) == 0)
            plan_group(&list->roster, job);
        if (job)
            (void)job_add(list, job);
    }
    int rc = step_end(upkeep, pass, 0);
    if (rc == 0)
        rc = job_list_run(list);
    upkeep->current->done += list->blocks;

    meta_lock(meta);
    if (rc >= 0 && meta_counter(meta, COUNTER_REBALANCE_AT) == began)
        meta_set_counter(meta, COUNTER_REBALANCE_AT, next.value);
    return step_end(upkeep, pass, rc);
}
