/* The thread that works unasked: when each task may run, and how fast. With nothing due it sleeps
 * until a commit or a change of backends rings the bell. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <string.h>
#include <time.h>

enum {
    STEP_BYTES = 32 << 20,
    LOOK_GAP_MS = 50,             /* between looks for work, however often the bell rings */
    BUSY_MS = 200,                /* users count as busy this long after a read or a write */
    IDLE_MS = 5000,               /* and as gone after this long, which allows long steps */
    BUSY_PAUSE = 7,               /* times the length of the step, while they are */
    LONGEST_PAUSE_MS = 2000,      /* a step that waited on a sick backend earns no more */
    LULL_MS = 1000,               /* without writes, before grouping and clean-up */
    LULL_PATIENCE_MS = 30 * 1000, /* writers that never pause put those off no longer than this */
    QUIET_PATIENCE_MS = 300 * 1000,
    AFTER_LOSS_MS = 5000, /* the operator may be about to unmount the next backend too */
    FIRST_RETRY_MS = 2000,
    LAST_RETRY_MS = 600 * 1000,
};

/* Opens when writing has paused for a while, or when it has been shut for too long. It then stays
 * open until the work behind it is done. */
struct gate {
    int64_t pause_ms, patience_ms;
    int64_t shut_at;
    bool forced;
};

struct background {
    struct upkeep *upkeep;
    struct gate lull, quiet;
    int64_t retry_at[TASKS], retry_gap[TASKS];
    int64_t wake_at;
    unsigned ended; /* tasks that wait for the next round */
};

static bool time_has_come(struct background *background, int64_t when)
{
    if (when <= clock_ms())
        return true;
    background->wake_at = MIN(background->wake_at, when);
    return false;
}

static bool gate_is_open(struct background *background, struct gate *gate)
{
    const int64_t written = store_last_use(background->upkeep->store).write;
    if (gate->forced || !written || time_has_come(background, written + gate->pause_ms)) {
        gate->shut_at = 0;
        return true;
    }
    if (!gate->shut_at)
        gate->shut_at = clock_ms();
    gate->forced =
        time_has_come(background, gate->shut_at + MAX(gate->patience_ms, gate->pause_ms));
    return gate->forced;
}

/* Locked. */
static bool a_backend_just_went(struct background *background)
{
    const struct roster *roster = store_roster(background->upkeep->store);
    int64_t last = 0;
    for (unsigned i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[roster->ids[i]];
        if (member->role == ROLE_ACTIVE && !backend_is_readable(member->health.state))
            last = MAX(last, member->health.since);
    }
    return last && !time_has_come(background, last + AFTER_LOSS_MS);
}

/* Locked. The monotonic clock may stop while the machine sleeps, so this looks again daily. */
static void schedule_scrub(struct background *background)
{
    struct upkeep *upkeep = background->upkeep;
    const uint64_t last = MAX(meta_counter(upkeep->meta, COUNTER_SCRUB_ENDED),
                              meta_counter(upkeep->meta, COUNTER_CREATED));
    const int64_t left = (int64_t)last + upkeep->options.scrub_interval_s - time(NULL);
    if (upkeep->options.scrub_interval_s > 0 && journal_is_writable(store_journal(upkeep->store)) &&
        time_has_come(background, clock_ms() + MIN(left, 24 * 3600) * 1000))
        scrub_begin(upkeep);
}

static struct pass choose_pass(struct background *background, struct error *err)
{
    struct upkeep *upkeep = background->upkeep;
    struct pass pass = command_pass(upkeep, ALL_TASKS & ~background->ended, err);
    const uint64_t rate = upkeep->options.rate_limit;
    pass.step_bytes = rate ? MIN(STEP_BYTES, rate / 4) : STEP_BYTES;
    const struct last_use used = store_last_use(upkeep->store);
    pass.long_steps = !rate && MAX(used.read, used.write) + IDLE_MS < clock_ms();
    pass.unasked = true;
    pass.quiet = gate_is_open(background, &background->quiet);
    if (!gate_is_open(background, &background->lull) && !pass.quiet)
        pass.tasks &= ~(TASK_BIT(TASK_REAP) | TASK_BIT(TASK_GROUP) | TASK_BIT(TASK_COMPACT));
    if (!pass.quiet)
        pass.tasks &= ~TASK_BIT(TASK_TIDY);
    if (!upkeep->options.repair)
        pass.tasks &= ~(TASK_BIT(TASK_REPAIR) | TASK_BIT(TASK_SCRUB));

    meta_lock(upkeep->meta);
    if (a_backend_just_went(background))
        pass.tasks &= ~TASK_BIT(TASK_COPIES);
    if (upkeep->options.repair)
        schedule_scrub(background);
    if (meta_unlock(upkeep->meta, NULL) < 0)
        pass.tasks = 0;
    for (enum task task = 0; task < TASKS; task++)
        if (!time_has_come(background, background->retry_at[task]))
            pass.tasks &= ~TASK_BIT(task);
    return pass;
}

static void rest(struct upkeep *upkeep, int64_t began, uint64_t bytes)
{
    const int64_t now = clock_ms();
    const struct last_use used = store_last_use(upkeep->store);
    const uint64_t rate = upkeep->options.rate_limit;
    int64_t until = rate ? began + (int64_t)(bytes * 1000 / rate) : 0;
    if (MAX(used.read, used.write) + BUSY_MS > began)
        until = MAX(until, now + MIN(BUSY_PAUSE * (now - began), LONGEST_PAUSE_MS));
    upkeep_sleep(upkeep, until, NULL);
}

static void note_result(struct background *background, enum task task, int rc,
                        const struct error *err)
{
    int64_t *gap = &background->retry_gap[task];
    if (rc < 0 && *gap == 0)
        log_event(LEVEL_WARNING, "%s; it will be tried again", err->text);
    *gap = rc < 0 ? CLAMP(2 * *gap, FIRST_RETRY_MS, LAST_RETRY_MS) : 0;
    background->retry_at[task] = rc < 0 ? clock_ms() + *gap : 0;
}

static void *work(void *argument)
{
    struct upkeep *upkeep = argument;
    struct background background = {
        .upkeep = upkeep,
        .lull = {MIN(LULL_MS, upkeep->options.quiet_ms), LULL_PATIENCE_MS, 0, false},
        .quiet = {upkeep->options.quiet_ms, QUIET_PATIENCE_MS, 0, false},
    };
    for (uint64_t backends = 0; !upkeep_is_cancelled(upkeep);) {
        const uint64_t rings = upkeep_rings(upkeep);
        if (backends != fleet_version(upkeep->fleet))
            memset(background.retry_at, 0, sizeof background.retry_at);
        backends = fleet_version(upkeep->fleet);

        struct error err;
        background.wake_at = NEVER;
        const struct pass pass = choose_pass(&background, &err);
        const int64_t began = clock_ms();
        const struct step_result step = run_step(upkeep, &pass);
        if (step.rc == STEP_IDLE) {
            background.lull.forced = background.quiet.forced = false;
            if (!background.ended) {
                upkeep_sleep(upkeep, began + LOOK_GAP_MS, NULL);
                upkeep_sleep(upkeep, MIN(background.wake_at, step.next_due), &rings);
            }
            background.ended = 0;
        } else {
            background.ended |= step.rc == STEP_ENDED ? TASK_BIT(step.task) : 0;
            note_result(&background, step.task, step.rc, &err);
            rest(upkeep, began, step.bytes);
        }
    }
    return NULL;
}

/* For a read-only mount, whose status must know what its backends lack. */
static void *only_look(void *upkeep)
{
    while (!upkeep_is_cancelled(upkeep)) {
        const uint64_t rings = upkeep_rings(upkeep);
        upkeep_take_inventory(upkeep);
        upkeep_sleep(upkeep, NEVER, &rings);
    }
    return NULL;
}

void background_start(struct upkeep *upkeep)
{
    fleet_listen(upkeep->fleet, upkeep_ring, upkeep);
    meta_lock(upkeep->meta);
    store_listen(upkeep->store, upkeep_ring, upkeep);
    (void)meta_unlock(upkeep->meta, NULL);
    const bool writes = journal_is_writable(store_journal(upkeep->store));
    upkeep->worker = thread_start("upkeep", writes ? work : only_look, upkeep);
    upkeep->watcher = thread_start("watcher", watch_state, upkeep);
}
