/* Frees space at once for a writer that has found none. */
#include "state.h"

#include "corefs/clock.h"

enum {
    ROOM_RETRY_MS = 500,
    MOST_SWEEPS = 64,        /* other writers may be making more work all the while */
    ENOUGH_ROOM = 256 << 20, /* for a waiting writer; the background frees the rest */
    PROBE_PATIENCE_MS = 1000,
};

static uint64_t room_now(struct upkeep *upkeep)
{
    meta_lock(upkeep->meta);
    (void)store_fresh_roster(upkeep->store);
    const uint64_t available = store_capacity(upkeep->store).available;
    (void)meta_unlock(upkeep->meta, NULL);
    return available;
}

static uint64_t version_now(struct upkeep *upkeep)
{
    meta_lock(upkeep->meta);
    const uint64_t version = world_version(upkeep);
    (void)meta_unlock(upkeep->meta, NULL);
    return version;
}

/* Whether anything has changed since room was last made, or some time has passed. */
static bool room_may_have_come(struct upkeep *upkeep)
{
    turn_take(upkeep);
    const bool may = version_now(upkeep) != upkeep->room_seen ||
                     clock_ms() >= upkeep->room_made_at + ROOM_RETRY_MS;
    turn_give(upkeep);
    return may;
}

static void note_room_made(struct upkeep *upkeep)
{
    turn_take(upkeep);
    upkeep->room_seen = version_now(upkeep);
    upkeep->room_made_at = clock_ms();
    turn_give(upkeep);
}

void upkeep_make_room(struct upkeep *upkeep)
{
    if (!room_may_have_come(upkeep))
        return;
    fleet_forget_refusals(upkeep->fleet);
    fleet_probe(upkeep->fleet, PROBE_PATIENCE_MS);
    (void)store_commit(upkeep->store, NULL);
    struct pass pass =
        command_pass(upkeep,
                     TASK_BIT(TASK_INVENTORY) | TASK_BIT(TASK_REAP) | TASK_BIT(TASK_RELEASE) |
                         TASK_BIT(TASK_TIDY) | TASK_BIT(TASK_COMPACT),
                     NULL);
    pass.tight = true;
    pass.long_steps = false;
    for (unsigned ended = 0; room_now(upkeep) < ENOUGH_ROOM && !upkeep_is_cancelled(upkeep);) {
        const struct step_result step = run_step(upkeep, &pass);
        ended += step.rc == STEP_ENDED;
        if (step.rc == STEP_IDLE || ended > MOST_SWEEPS)
            break;
        if (step.rc < 0)
            pass.tasks &= ~TASK_BIT(step.task);
    }
    /* Backends that share a filesystem gain from each other's removals. */
    fleet_probe(upkeep->fleet, PROBE_PATIENCE_MS);
    note_room_made(upkeep);
}
