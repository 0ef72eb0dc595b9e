/* Runs tasks for a command: step after step, until no work is left. */
#include "state.h"

#include <errno.h>

enum {
    STEP_BYTES = 128 << 20,
    BUSY_ROUNDS = 4,
    HELD_PAUSE_US = 50 * 1000,
};

struct pass command_pass(struct upkeep *upkeep, unsigned wanted, struct error *err)
{
    return (struct pass){
        .tasks = wanted,
        .repair_delay_ms = upkeep->options.repair_delay_ms,
        .scheduler = store_options(upkeep->store)->scheduler,
        .step_bytes = STEP_BYTES,
        .long_steps = true,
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
