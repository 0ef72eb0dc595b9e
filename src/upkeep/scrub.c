/* Scrub: reads every block and checks it. What it finds is marked, and repair, which comes first,
 * heals it before the next step. Its position is part of the map, so it outlives the daemon. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <inttypes.h>
#include <time.h>

enum {
    GROUPS_PER_STEP = 256,
};

void scrub_begin(struct upkeep *upkeep)
{
    if (meta_counter(upkeep->meta, COUNTER_SCRUB_AT))
        return;
    meta_set_counter(upkeep->meta, COUNTER_SCRUB_AT, 1);
    meta_set_counter(upkeep->meta, COUNTER_SCRUB_FOUND, 0);
}

static void scrub_group(struct upkeep *upkeep, row_id id)
{
    AUTO(group_release) struct group group = {0};
    meta_lock(upkeep->meta);
    const bool exists = group_load(upkeep->meta, id, &group);
    (void)meta_unlock(upkeep->meta, NULL);
    if (!exists)
        return;
    const struct cells all = all_cells(&group);
    const struct findings findings =
        probe_blocks(upkeep, group.rows, group.count, &all, GATHER_VERIFY);
    record_findings(upkeep, group.rows, group.count, &findings.bad);
}

static void scrub_metadata(struct upkeep *upkeep)
{
    g_autoptr(GPtrArray) problems = g_ptr_array_new_with_free_func(g_free);
    struct error err;
    if (meta_verify(upkeep->meta, problems, &err) < 0)
        g_ptr_array_add(problems, g_strdup(err.text));
    journal_verify(store_journal(upkeep->store), true, problems);
    for (guint i = 0; i < problems->len; i++)
        log_event(LEVEL_WARNING, "scrub: %s", (const char *)problems->pdata[i]);
}

int scrub_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct meta *meta = upkeep->meta;
    meta_lock(meta);
    row_id next = {meta_counter(meta, COUNTER_SCRUB_AT)};
    if (!next.value)
        return step_end(upkeep, pass, STEP_IDLE);
    g_autoptr(GArray) ids = groups_from(meta, next, GROUPS_PER_STEP);
    upkeep->current->total =
        upkeep->current->done + meta_counter(meta, COUNTER_LAST_ROW) + 1 - next.value;
    if (step_end(upkeep, pass, 0) < 0)
        return -EIO;

    const uint64_t known = upkeep->found;
    const uint64_t limit = upkeep->bytes + pass->step_bytes;
    for (guint i = 0; i < ids->len && upkeep->bytes <= limit; i++) {
        scrub_group(upkeep, id_at(ids, i));
        upkeep->current->done += id_at(ids, i).value + 1 - next.value;
        next.value = id_at(ids, i).value + 1;
    }
    if (ids->len == 0)
        scrub_metadata(upkeep);

    meta_lock(meta);
    const uint64_t found = meta_counter(meta, COUNTER_SCRUB_FOUND) + upkeep->found - known;
    meta_set_counter(meta, COUNTER_SCRUB_FOUND, found);
    meta_set_counter(meta, COUNTER_SCRUB_AT, ids->len > 0 ? next.value : 0);
    if (ids->len == 0) {
        meta_set_counter(meta, COUNTER_SCRUB_ENDED, (uint64_t)time(NULL));
        if (upkeep->options.background)
            log_event(LEVEL_INFO, "scrub has ended: damaged blocks found: %" PRIu64, found);
    }
    return step_end(upkeep, pass, STEP_WORKED);
}

int upkeep_scrub(struct upkeep *upkeep, const struct progress *progress, struct error *err)
{
    const unsigned tasks = TASK_BIT(TASK_COPIES) | TASK_BIT(TASK_REPAIR) | TASK_BIT(TASK_SCRUB);
    fleet_forget_refusals(upkeep->fleet);
    fleet_probe(upkeep->fleet, NEVER);
    meta_lock(upkeep->meta);
    if (journal_is_writable(store_journal(upkeep->store)))
        scrub_begin(upkeep);
    (void)meta_unlock(upkeep->meta, NULL);
    const int rc = run_pass(upkeep, command_pass(upkeep, tasks, err), progress);
    fleet_release(upkeep->fleet);
    return rc;
}
