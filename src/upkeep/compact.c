/* Compaction: copies the live blocks out of the most wasteful segments, which are then empty and
 * go. The backends' segments fill and empty together, so each group is loaded once for them all. */
#include "jobs.h"

enum {
    BACKEND_WASTE = 20, /* a backend may waste this part of what is live on it, */
    BACKEND_SLACK = 32 << 10,
    SEGMENT_WASTE = 24, /* and a segment is worth copying for this part of its size */
    SEGMENT_SLACK = 2 * PAGE_BYTES,
    TIGHT_FACTOR = 2,
    SEGMENTS_AT_ONCE = 16,
    ROWS_AT_ONCE = 64,
    ROUNDS_PER_STEP = 64,
};

/* Locked. */
static void condemn_on(struct upkeep *upkeep, const struct pass *pass, backend_id id)
{
    const struct member *member = &store_roster(upkeep->store)->members[id];
    const uint64_t factor = pass->tight ? TIGHT_FACTOR : 1;
    const uint64_t allowed = member->usage.live / BACKEND_WASTE / factor + BACKEND_SLACK;
    uint64_t waste = member->usage.size - member->usage.live;
    uint64_t spare = member->spare;
    if (!member_takes_blocks(member) || waste <= allowed)
        return;

    g_autoptr(GArray) segments = segments_wasteful(upkeep->meta, id, 4 * SEGMENTS_AT_ONCE);
    for (guint i = 0, taken = 0; i < segments->len && taken < SEGMENTS_AT_ONCE && waste > allowed;
         i++) {
        const struct segment *segment = &g_array_index(segments, struct segment, i);
        const uint64_t gain = segment->size - segment->live;
        if (gain < segment->size / SEGMENT_WASTE / factor + SEGMENT_SLACK ||
            segment->live > spare || segment->live == 0 ||
            segment->id.value > upkeep->horizon.value ||
            !store_seal_idle_segment(upkeep->store, segment) ||
            !id_set_add(upkeep->compacted, segment->id.value))
            continue;
        g_array_append_val(upkeep->condemned.segments, *segment);
        waste -= MIN(waste, gain);
        spare -= segment->live;
        taken++;
    }
}

/* Locked. */
static bool condemn(struct upkeep *upkeep, const struct pass *pass)
{
    const struct roster *roster = store_fresh_roster(upkeep->store);
    for (unsigned i = 0; i < roster->count; i++)
        condemn_on(upkeep, pass, roster->ids[i]);
    return upkeep->condemned.segments->len > 0;
}

static void plan_group(struct job_list *list, row_id id)
{
    struct job *job = job_load(list, id);
    if (!job)
        return;
    for (unsigned r = 0; r < job->group.count; r++) {
        const struct row *row = &job->group.rows[r];
        for (unsigned c = 0; c < row->n; c++)
            if (g_hash_table_contains(list->upkeep->compacted, &row->blocks[c].segment.value) &&
                !(job->lost.row[r] & column_bit(c)) &&
                has_room(&list->roster, row->blocks[c].backend, row->block_length))
                job->write.row[r] |= column_bit(c);
    }
    (void)job_add(list, job);
}

/* Its own changes do not start it again: only rows that were written, moved or removed. */
static uint64_t waste_version(struct upkeep *upkeep, const struct pass *pass)
{
    return 2 * (upkeep->loosened + upkeep->moved + upkeep->demands + fleet_version(upkeep->fleet) +
                meta_counter(upkeep->meta, COUNTER_LAST_ROW)) +
           pass->tight;
}

int compact_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct segment_queue *queue = &upkeep->condemned;
    meta_lock(upkeep->meta);
    const bool starts = sweep_starts(&upkeep->compacting, waste_version(upkeep, pass));
    if (starts) {
        upkeep->horizon.value = fleet_next_serial(upkeep->fleet);
        g_hash_table_remove_all(upkeep->compacted);
    }
    if (!upkeep->compacting.running)
        return step_end(upkeep, pass, STEP_IDLE);
    if (queue->segments->len == 0 && !condemn(upkeep, pass)) {
        upkeep->compacting.running = false;
        return step_end(upkeep, pass, starts ? STEP_IDLE : STEP_ENDED);
    }

    AUTO(job_list_release) struct job_list *list = job_list_new(upkeep, pass);
    list->compacts = true;
    for (unsigned round = 0;
         round < ROUNDS_PER_STEP && queue->segments->len > 0 && !job_list_is_full(list); round++) {
        g_autoptr(GArray) ids = segment_queue_next(upkeep->meta, queue, ROWS_AT_ONCE);
        for (guint i = 0; i < ids->len && !job_list_is_full(list); i++) {
            queue->after = id_at(ids, i);
            plan_group(list, queue->after);
        }
        (void)meta_unlock(upkeep->meta, NULL);
        meta_lock(upkeep->meta);
    }
    int rc = step_end(upkeep, pass, 0);
    if (rc == 0)
        rc = job_list_run(list);
    upkeep->current->done += list->blocks;
    return rc;
}
