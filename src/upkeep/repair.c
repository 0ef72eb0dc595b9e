/* Repair: rebuilds lost blocks, and empties backends that are on their way out. The shapes say
 * which groups need it, so the cost is that of the work and not of the pool, and the groups nearest
 * to loss go first. */
#include "jobs.h"

#include "corefs/clock.h"

enum {
    SURVEY_GAP_MS = 2000, /* before new damage interrupts a long repair */
    ROUNDS_PER_STEP = 256,
    GROUPS_AT_ONCE = 16,
};

/* What is to be done about the blocks of one layout. */
struct needs {
    struct cells rewrite, leaving;
    bool all_intact; /* it only has blocks to move */
    bool hopeless;
};

static int64_t given_up_at(const struct member *member, const struct pass *pass)
{
    return member->health.since + MIN(pass->repair_delay_ms, NEVER / 2);
}

/* A block that is `gone`, owed or damaged, gains nothing by waiting for its backend. */
static bool must_leave(const struct roster *roster, const struct pass *pass, backend_id home,
                       bool lost, bool gone, uint32_t length)
{
    const struct member *member = &roster->members[home];
    const struct member *heir = &roster->members[roster_heir(roster, home)];
    if (!heir->listed || heir->role != ROLE_ACTIVE)
        return true;
    if (heir->health.state == BACKEND_ONLINE)
        return heir != member || (lost && member->spare < length);
    return gone || (lost && clock_ms() >= given_up_at(heir, pass));
}

/* A block that the planner cannot reach is still tried if damaged ones are in the way, since they
 * may be damaged in different places. Only the `group`, if given, tells whether padding opens a
 * way. */
static struct needs find_needs(const struct roster *roster, const struct pass *pass,
                               const struct layout *layout, const struct group *group)
{
    const uint32_t length = group ? longest_block(group->rows, group->count) : BLOCK_ALIGN;
    struct matrix matrix = layout->matrix;
    matrix.lost = roster_unreadable(roster, layout);
    struct cells stuck = {0};
    struct needs needs = {.all_intact = cells_count(&matrix.lost) == 0};
    needs.hopeless = !needs.all_intact && !plan_recoverable(&matrix, &stuck);
    if (needs.hopeless)
        stuck = group ? group_stuck(group, &matrix.lost) : (struct cells){0};
    const bool try_anyway = cells_count(&layout->matrix.lost) > 0;
    for (unsigned r = 0; r < matrix.rows; r++) {
        EACH_COLUMN(c, columns_below(matrix.n) & ~(try_anyway ? 0 : stuck.row[r])) {
            const backend_id home = layout->home[r][c];
            const bool lost = matrix.lost.row[r] & column_bit(c);
            if (must_leave(roster, pass, home, lost, layout->matrix.lost.row[r] & column_bit(c),
                           length))
                needs.leaving.row[r] |= column_bit(c);
            else if (lost && has_room(roster, home, length))
                needs.rewrite.row[r] |= column_bit(c);
        }
    }
    return needs;
}

static gint most_urgent_last(gconstpointer left, gconstpointer right)
{
    const struct shape_work *a = left;
    const struct shape_work *b = right;
    if (a->tolerance != b->tolerance)
        return b->tolerance - a->tolerance;
    return (a->shape.value < b->shape.value) - (a->shape.value > b->shape.value);
}

static void consider(struct upkeep *upkeep, const struct job_list *list, struct shape *shape)
{
    const struct needs needs = find_needs(&list->roster, list->pass, &shape->layout, NULL);
    const unsigned blocks = cells_count(&needs.rewrite) + cells_count(&needs.leaving);
    if (blocks == 0 || g_hash_table_contains(upkeep->repair.tried, &shape->id.value))
        return;
    shape->layout.matrix.lost = roster_unreadable(&list->roster, &shape->layout);
    const struct shape_work work = {
        shape->id,
        layout_tolerance(&shape->layout, NULL, (int)(upkeep->code.n - upkeep->code.k + 1)),
        needs.hopeless,
    };
    g_array_append_val(upkeep->repair.queue, work);
    upkeep->current->total += blocks * shape->groups;
}

/* Locked, but gives up the lock. */
static void survey(struct upkeep *upkeep, const struct job_list *list)
{
    struct repair_state *state = &upkeep->repair;
    g_array_set_size(state->queue, 0);
    state->after.value = 0;
    state->next_due = NEVER;
    upkeep->current->total = upkeep->current->done;
    for (unsigned i = 0; i < list->roster.count; i++) {
        const struct member *member = &list->roster.members[list->roster.ids[i]];
        if (member->health.state != BACKEND_ONLINE && given_up_at(member, list->pass) > clock_ms())
            state->next_due = MIN(state->next_due, given_up_at(member, list->pass));
    }
    for (struct shape shape = {0}; shape_next(upkeep->meta, shape.id, &shape);) {
        (void)meta_unlock(upkeep->meta, NULL);
        consider(upkeep, list, &shape);
        meta_lock(upkeep->meta);
    }
    g_array_sort(state->queue, most_urgent_last);
    state->surveyed_at = clock_ms();
}

static bool all_is_well(const struct roster *roster)
{
    for (unsigned i = 0; i < roster->count; i++)
        if (!member_takes_blocks(&roster->members[roster->ids[i]]))
            return false;
    return true;
}

/* Locked. Others may fill a backend's disk, and free it again. */
static unsigned count_full(struct upkeep *upkeep)
{
    const struct roster *roster = store_roster(upkeep->store);
    unsigned full = 0;
    for (unsigned i = 0; i < roster->count; i++)
        full += !has_room(roster, roster->ids[i], meta_settings(upkeep->meta)->block_size);
    return full;
}

/* Locked. */
static bool survey_is_due(struct upkeep *upkeep)
{
    struct repair_state *state = &upkeep->repair;
    const uint64_t backends =
        1 + fleet_version(upkeep->fleet) + backends_version(upkeep->meta) + upkeep->demands;
    uint64_t version = backends + shapes_loss_version(upkeep->meta) + upkeep->freed;
    if (!all_is_well(store_roster(upkeep->store)))
        version += meta_counter(upkeep->meta, COUNTER_LAST_SHAPE);
    version = version * BACKEND_SLOTS + count_full(upkeep);
    if (backends != state->backends_seen || clock_ms() >= state->next_due) {
        state->backends_seen = backends;
        g_hash_table_remove_all(state->tried);
        state->sweep = (struct sweep){0};
    }
    if (version != state->sweep.seen && clock_ms() >= state->surveyed_at + SURVEY_GAP_MS)
        state->sweep.running = false;
    return sweep_starts(&state->sweep, version);
}

/* Locked, but gives up the lock. */
static bool plan_group(struct job_list *list, row_id id)
{
    struct job *job = job_load(list, id);
    if (!job)
        return true;
    (void)meta_unlock(list->upkeep->meta, NULL);
    const struct needs needs = find_needs(&list->roster, list->pass, &job->layout, &job->group);
    job->write = needs.rewrite;
    relayout_mend(list, job, &needs.leaving, needs.all_intact);
    const bool added = job_add(list, job);
    meta_lock(list->upkeep->meta);
    return added;
}

/* Locked, but gives up the lock. With too few backends for a whole row, what finds no place for one
 * group of a shape finds none for the rest. */
static void plan_next_groups(struct upkeep *upkeep, struct job_list *list)
{
    struct repair_state *state = &upkeep->repair;
    const struct shape_work work =
        g_array_index(state->queue, struct shape_work, state->queue->len - 1);
    g_autoptr(GArray) ids = groups_of_shape(upkeep->meta, work.shape, state->after, GROUPS_AT_ONCE);
    bool more = ids->len > 0;
    for (guint i = 0; i < ids->len && more && !job_list_is_full(list); i++) {
        state->after = id_at(ids, i);
        more = plan_group(list, state->after) || list->roster.writable_columns == upkeep->code.n;
    }
    if (more)
        return;
    if (work.hopeless)
        id_set_add(state->tried, work.shape.value);
    g_array_set_size(state->queue, state->queue->len - 1);
    state->after.value = 0;
}

int repair_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct repair_state *state = &upkeep->repair;
    meta_lock(upkeep->meta);
    const bool due = survey_is_due(upkeep);
    if (!state->sweep.running)
        return step_end(upkeep, pass, STEP_IDLE);
    AUTO(job_list_release) struct job_list *list = job_list_new(upkeep, pass);
    if (due)
        survey(upkeep, list);
    for (unsigned i = 0; i < ROUNDS_PER_STEP && state->queue->len > 0 && !job_list_is_full(list);
         i++)
        plan_next_groups(upkeep, list);
    state->sweep.running = state->queue->len > 0;
    if (!state->sweep.running && list->jobs->len == 0 && due)
        return step_end(upkeep, pass, STEP_IDLE);

    int rc = step_end(upkeep, pass, 0);
    if (rc == 0)
        rc = job_list_run(list);
    upkeep->current->done += list->blocks;
    if (rc < 0)
        state->sweep = (struct sweep){0};
    return rc;
}
