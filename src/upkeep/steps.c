/* Runs one step of the most urgent task that has work, and keeps account of it. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"
#include "corefs/text.h"

#include <errno.h>
#include <inttypes.h>

static const struct {
    int (*step)(struct upkeep *upkeep, const struct pass *pass);
    const char *name, *unit;
    bool logged; /* its end is an event */
} tasks[TASKS] = {
    [TASK_COPIES] = {copies_step, "metadata copy", "bytes", false},
    [TASK_INVENTORY] = {inventory_step, "inventory", "blocks", false},
    [TASK_REPAIR] = {repair_step, "repair", "blocks", true},
    [TASK_REAP] = {reap_step, "clean-up", "rows", false},
    [TASK_RELEASE] = {release_step, "clean-up", "bytes", false},
    [TASK_RETIRE] = {retire_step, "removal", "blocks", false},
    [TASK_TIDY] = {tidy_step, "rewriting", "bytes", false},
    [TASK_GROUP] = {grouping_step, "grouping", "rows", false},
    [TASK_COMPACT] = {compact_step, "compaction", "blocks", false},
    [TASK_RELAY] = {relay_step, "rearranging", "blocks", true},
    [TASK_REBALANCE] = {rebalance_step, "rebalancing", "blocks", true},
    [TASK_SCRUB] = {scrub_step, "scrub", "rows", false},
};

uint64_t world_version(struct upkeep *upkeep)
{
    return 1 + meta_version(upkeep->meta) + fleet_version(upkeep->fleet) + upkeep->freed +
           upkeep->demands;
}

bool sweep_starts(struct sweep *sweep, uint64_t version)
{
    if (sweep->running || sweep->seen == version)
        return false;
    *sweep = (struct sweep){.running = true, .seen = version};
    return true;
}

int step_end(struct upkeep *upkeep, const struct pass *pass, int result)
{
    return meta_unlock(upkeep->meta, pass->err) < 0 ? -EIO : result;
}

static void show(struct upkeep *upkeep, const struct activity *activity)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->activity = *activity;
    pthread_mutex_unlock(&upkeep->lock);
}

static void end_activity(struct upkeep *upkeep, enum task task)
{
    const struct activity *activity = &upkeep->activities[task];
    if (tasks[task].logged && activity->done > 0 && upkeep->options.background)
        log_event(LEVEL_INFO, "%s has ended: %" PRIu64 " %s in %s", activity->name, activity->done,
                  activity->unit, text_duration((uint64_t)activity->elapsed_ms / 1000).text);
    upkeep->activities[task] = (struct activity){0};
}

static int try_task(struct upkeep *upkeep, const struct pass *pass, enum task task)
{
    struct activity *activity = upkeep->current = &upkeep->activities[task];
    const uint64_t bytes = upkeep->bytes;
    if (!activity->name)
        upkeep->started[task] = clock_ms();
    const uint64_t backends = fleet_version(upkeep->fleet);
    int rc = tasks[task].step(upkeep, pass);
    /* A step that met a backend's failure is planned again without that backend. */
    if (rc < 0 && backends != fleet_version(upkeep->fleet))
        rc = STEP_WORKED;
    activity->name = tasks[task].name;
    activity->unit = tasks[task].unit;
    activity->bytes += upkeep->bytes - bytes;
    activity->total = activity->total ? MAX(activity->total, activity->done) : 0;
    if (rc > STEP_IDLE) {
        activity->elapsed_ms = clock_ms() - upkeep->started[task];
        show(upkeep, activity);
    } else {
        end_activity(upkeep, task);
    }
    return rc < 0 ? error_wrap(pass->err, rc, "%s", tasks[task].name) : rc;
}

bool upkeep_may_write(struct upkeep *upkeep)
{
    return journal_is_writable(store_journal(upkeep->store)) && !fleet_is_superseded(upkeep->fleet);
}

/* The tasks that a command has taken over, and those that a check holds up. */
static void find_hindrances(struct upkeep *upkeep, unsigned *commanded, unsigned *held)
{
    pthread_mutex_lock(&upkeep->lock);
    *commanded = 0;
    for (enum task task = 0; task < TASKS; task++)
        *commanded |= upkeep->commanded[task] > 0 ? TASK_BIT(task) : 0;
    *held = upkeep->checks > 0 ? TASK_BIT(TASK_REAP) | TASK_BIT(TASK_GROUP) : 0;
    pthread_mutex_unlock(&upkeep->lock);
}

struct step_result run_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct step_result step = {.rc = STEP_IDLE, .next_due = NEVER};
    if (!upkeep_may_write(upkeep))
        return step;
    turn_take(upkeep);
    unsigned commanded = 0;
    unsigned held = 0;
    find_hindrances(upkeep, &commanded, &held);
    const unsigned wanted =
        pass->tasks & ~(pass->unasked ? commanded : 0) & ~(pass->tight ? 0 : held);
    const uint64_t bytes = upkeep->bytes;
    for (enum task task = 0; task < TASKS && step.rc == STEP_IDLE; task++) {
        step.task = task;
        if (wanted & TASK_BIT(task))
            step.rc = try_task(upkeep, pass, task);
    }
    step.bytes = upkeep->bytes - bytes;
    step.held = pass->tasks & held;
    if (wanted & TASK_BIT(TASK_REPAIR))
        step.next_due = upkeep->repair.next_due;
    if (step.rc <= STEP_IDLE && !(pass->unasked && commanded))
        show(upkeep, &(struct activity){0});
    turn_give(upkeep);
    const int rc = step.rc > STEP_IDLE ? store_commit_if_many(upkeep->store, pass->err) : 0;
    step.rc = rc < 0 ? rc : step.rc;
    return step;
}
