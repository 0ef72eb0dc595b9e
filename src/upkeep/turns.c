/* The turn, and running tasks a step at a time. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"
#include "corefs/text.h"

#include <errno.h>
#include <inttypes.h>

enum {
    STEP_BYTES = 128 << 20,
    MANY_CHANGES = 60 * 1000,
    BUSY_ROUNDS = 4,
    HELD_PAUSE_US = 50 * 1000,
};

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

/* By ticket, so that a command gets in between two steps of a long task. */
void turn_take(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const uint64_t ticket = upkeep->next_ticket++;
    while (upkeep->serving != ticket)
        pthread_cond_wait(&upkeep->bell, &upkeep->lock);
    pthread_mutex_unlock(&upkeep->lock);
}

void turn_give(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    if (++upkeep->serving != upkeep->next_ticket)
        pthread_cond_broadcast(&upkeep->bell);
    pthread_mutex_unlock(&upkeep->lock);
}

void upkeep_ring(void *upkeep)
{
    struct upkeep *rung = upkeep;
    pthread_mutex_lock(&rung->lock);
    rung->rings++;
    if (rung->listeners > 0)
        pthread_cond_broadcast(&rung->bell);
    pthread_mutex_unlock(&rung->lock);
}

uint64_t upkeep_rings(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const uint64_t rings = upkeep->rings;
    pthread_mutex_unlock(&upkeep->lock);
    return rings;
}

void upkeep_sleep(struct upkeep *upkeep, int64_t deadline, const uint64_t *rings)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->listeners += rings != NULL;
    while (!upkeep->cancelled && !(rings && *rings != upkeep->rings) &&
           cond_wait_until(&upkeep->bell, &upkeep->lock, deadline))
        ;
    upkeep->listeners -= rings != NULL;
    pthread_mutex_unlock(&upkeep->lock);
}

bool upkeep_is_cancelled(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const bool cancelled = upkeep->cancelled;
    pthread_mutex_unlock(&upkeep->lock);
    return cancelled;
}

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

/* Changes wait in memory for their commit, so they must not pile up. */
static int commit_if_many(struct upkeep *upkeep, const struct pass *pass)
{
    meta_lock(upkeep->meta);
    const bool many = meta_changes(upkeep->meta) >= MANY_CHANGES;
    (void)meta_unlock(upkeep->meta, NULL);
    return many ? store_commit(upkeep->store, pass->err) : 0;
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
    const int rc = step.rc > STEP_IDLE ? commit_if_many(upkeep, pass) : 0;
    step.rc = rc < 0 ? rc : step.rc;
    return step;
}

struct pass command_pass(struct upkeep *upkeep, unsigned wanted, struct error *err)
{
    return (struct pass){
        .tasks = wanted,
        .repair_delay_ms = upkeep->options.repair_delay_ms,
        .scheduler = store_options(upkeep->store)->scheduler,
        .step_bytes = STEP_BYTES,
        .quiet = true,
        .err = err,
    };
}

int report_progress(struct upkeep *upkeep, const struct progress *progress,
                    const struct activity *activity, struct error *err)
{
    if (upkeep_is_cancelled(upkeep) || (progress && progress->report && activity->name &&
                                        !progress->report(progress->context, activity)))
        return error_set(err, -ECANCELED, "the work was interrupted; nothing is lost");
    return 0;
}

/* One round of a command's pass. */
struct round {
    struct pass pass;
    struct error *err; /* the caller's; the pass has it until the first failure */
    int failure;
    bool worked;
};

static void note_failure(struct round *round, int rc)
{
    round->failure = round->failure < 0 ? round->failure : rc;
    round->pass.err = NULL;
}

static int run_round(struct upkeep *upkeep, struct round *round, const struct progress *progress)
{
    round->worked = false;
    for (unsigned ended = 0;;) {
        struct pass pass = round->pass;
        pass.tasks &= ~ended;
        const struct step_result step = run_step(upkeep, &pass);
        if (step.rc == STEP_IDLE && !step.held)
            return 0;
        if (step.rc == STEP_IDLE)
            g_usleep(HELD_PAUSE_US);
        round->worked = true;
        ended |= step.rc == STEP_ENDED ? TASK_BIT(step.task) : 0;
        if (step.rc < 0) {
            note_failure(round, step.rc);
            round->pass.tasks &= ~TASK_BIT(step.task);
        }
        pthread_mutex_lock(&upkeep->lock);
        const struct activity activity = upkeep->activity;
        pthread_mutex_unlock(&upkeep->lock);
        if (report_progress(upkeep, progress, &activity, round->err) < 0)
            return -ECANCELED;
    }
}

/* Users who go on writing would keep it going for ever. A few rounds do all that was due when it
 * began. */
static int run_rounds(struct upkeep *upkeep, struct pass pass, const struct progress *progress)
{
    struct round round = {.pass = pass, .err = pass.err};
    const int64_t written = store_last_use(upkeep->store).write;
    for (unsigned count = 1;; count++) {
        if (run_round(upkeep, &round, progress) < 0)
            return -ECANCELED;
        const int rc = store_commit(upkeep->store, round.pass.err);
        if (rc < 0)
            note_failure(&round, rc);
        if (rc < 0 || (!round.worked && count > 1) ||
            (count >= BUSY_ROUNDS && written != store_last_use(upkeep->store).write))
            return round.failure;
    }
}

void command_tasks(struct upkeep *upkeep, unsigned wanted, int change)
{
    turn_take(upkeep);
    upkeep->demands += change > 0;
    upkeep->repair.sweep = (struct sweep){0}; /* the next caller may have another delay */
    pthread_mutex_lock(&upkeep->lock);
    for (enum task task = 0; task < TASKS; task++)
        upkeep->commanded[task] += wanted & TASK_BIT(task) ? (unsigned)change : 0;
    upkeep->activity = (struct activity){0};
    pthread_mutex_unlock(&upkeep->lock);
    turn_give(upkeep);
    upkeep_ring(upkeep);
}

int run_pass(struct upkeep *upkeep, struct pass pass, const struct progress *progress)
{
    if (!upkeep_may_write(upkeep)) {
        meta_lock(upkeep->meta);
        error_write(pass.err, "%s", store_write_problem(upkeep->store));
        (void)meta_unlock(upkeep->meta, NULL);
        return -EROFS;
    }
    command_tasks(upkeep, pass.tasks, 1);
    const int rc = run_rounds(upkeep, pass, progress);
    command_tasks(upkeep, pass.tasks, -1);
    return rc;
}
