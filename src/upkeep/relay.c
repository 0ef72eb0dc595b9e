/* Lays out again the groups that are weaker than they could be, or that break the rule of the
 * failure domains. Repair leaves such groups when it is in a hurry, and so does tagging a backend.
 */
#include "jobs.h"

enum {
    SHAPES_PER_STEP = 256,
    GROUPS_AT_ONCE = 16,
};

static bool is_weak(struct job_list *list, const struct layout *layout)
{
    const struct cells unreadable = roster_unreadable(&list->roster, layout);
    return cells_count(&unreadable) == 0 &&
           !layout_is_sound(&list->roster, layout, job_list_ring(list, BLOCK_ALIGN)->tolerance);
}

/* Locked, but gives up the lock. Returns whether the shape has more groups. */
static bool plan_groups(struct upkeep *upkeep, struct job_list *list, shape_id shape)
{
    g_autoptr(GArray) ids =
        groups_of_shape(upkeep->meta, shape, upkeep->relay_after, GROUPS_AT_ONCE);
    for (guint i = 0; i < ids->len && !job_list_is_full(list); i++) {
        upkeep->relay_after = id_at(ids, i);
        struct job *job = job_load(list, upkeep->relay_after);
        (void)meta_unlock(upkeep->meta, NULL);
        if (job && relayout_along_ring(list, job) && is_weak(list, &job->layout))
            rows_layout(job->group.rows, job->group.count, &job->layout);
        if (job)
            (void)job_add(list, job);
        meta_lock(upkeep->meta);
    }
    return ids->len > 0;
}

/* Shapes are numbered in order, so only new ones need a look until the backends change. */
int relay_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct meta *meta = upkeep->meta;
    meta_lock(meta);
    const uint64_t backends =
        fleet_version(upkeep->fleet) + backends_version(meta) + upkeep->demands;
    if (backends != upkeep->relay_seen)
        upkeep->relay_shape.value = upkeep->relay_after.value = 0;
    upkeep->relay_seen = backends;
    struct shape shape;
    if (store_roster(upkeep->store)->writable_columns < upkeep->code.n ||
        !shape_next(meta, upkeep->relay_shape, &shape))
        return step_end(upkeep, pass, STEP_IDLE);

    AUTO(job_list_release) struct job_list *list = job_list_new(upkeep, pass);
    unsigned looked = 0;
    do {
        (void)meta_unlock(meta, NULL);
        const bool weak = is_weak(list, &shape.layout);
        meta_lock(meta);
        if (!weak || !plan_groups(upkeep, list, shape.id)) {
            upkeep->relay_shape = shape.id;
            upkeep->relay_after.value = 0;
        }
    } while (++looked < SHAPES_PER_STEP && !job_list_is_full(list) &&
             shape_next(meta, upkeep->relay_shape, &shape));
    if (list->jobs->len == 0 && looked < SHAPES_PER_STEP)
        return step_end(upkeep, pass, STEP_IDLE);

    int rc = step_end(upkeep, pass, 0);
    if (rc == 0)
        rc = job_list_run(list);
    upkeep->current->done += list->blocks;
    return rc;
}
