/* Starting and stopping upkeep, and the requests that just run its tasks. */
#include "state.h"

#include "corefs/clock.h"

struct upkeep_options upkeep_defaults(void)
{
    return (struct upkeep_options){
        .repair = true,
        .repair_delay_ms = 600 * 1000,
        .scrub_interval_s = 30 * 24 * 3600,
        .quiet_ms = 10 * 1000,
    };
}

struct upkeep *upkeep_new(struct store *store, const struct upkeep_options *options)
{
    struct upkeep *upkeep = g_new0(struct upkeep, 1);
    upkeep->store = store;
    upkeep->meta = store_meta(store);
    upkeep->fleet = store_fleet(store);
    upkeep->options = *options;
    upkeep->code = meta_settings(upkeep->meta)->code;
    pthread_mutex_init(&upkeep->lock, NULL);
    pthread_mutex_init(&upkeep->change_lock, NULL);
    cond_init(&upkeep->bell);
    upkeep->loosened = 1;
    upkeep->repair.next_due = NEVER;
    upkeep->repair.queue = g_array_new(FALSE, FALSE, sizeof(struct shape_work));
    upkeep->repair.tried = id_set_new();
    upkeep->condemned.segments = g_array_new(FALSE, FALSE, sizeof(struct segment));
    upkeep->suspicious.segments = g_array_new(FALSE, FALSE, sizeof(struct segment));
    upkeep->compacted = id_set_new();
    if (store_options(store)->watch)
        background_start(upkeep);
    return upkeep;
}

static void cancel(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->cancelled = true;
    pthread_cond_broadcast(&upkeep->bell);
    pthread_mutex_unlock(&upkeep->lock);
}

/* Nothing would make up for lost metadata copies while the pool is closed. */
static void leave_all_copies(struct upkeep *upkeep)
{
    struct journal *journal = store_journal(upkeep->store);
    struct journal_health health;
    meta_lock(upkeep->meta);
    journal_health(journal, &health);
    const bool few = health.copies < copies_wanted(store_roster(upkeep->store));
    if (meta_unlock(upkeep->meta, NULL) == 0 && few && journal_snapshot_is_due(journal, false))
        (void)journal_snapshot(journal, NULL);
}

void upkeep_free(struct upkeep *upkeep)
{
    cancel(upkeep);
    if (store_options(upkeep->store)->watch) {
        pthread_join(upkeep->worker, NULL);
        pthread_join(upkeep->watcher, NULL);
        fleet_listen(upkeep->fleet, NULL, NULL);
        meta_lock(upkeep->meta);
        store_listen(upkeep->store, NULL, NULL);
        (void)meta_unlock(upkeep->meta, NULL);
    }
    leave_all_copies(upkeep);
    g_array_unref(upkeep->repair.queue);
    g_hash_table_unref(upkeep->repair.tried);
    g_array_unref(upkeep->condemned.segments);
    g_array_unref(upkeep->suspicious.segments);
    g_hash_table_unref(upkeep->compacted);
    pthread_cond_destroy(&upkeep->bell);
    pthread_mutex_destroy(&upkeep->lock);
    pthread_mutex_destroy(&upkeep->change_lock);
    g_free(upkeep);
}

int copies_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct journal *journal = store_journal(upkeep->store);
    if (!journal_snapshot_is_due(journal, pass->thorough))
        return STEP_IDLE;
    int rc = journal_snapshot(journal, pass->err);
    if (rc == -ENOSPC) /* the full ones are known now, and are passed over */
        rc = journal_snapshot(journal, pass->err);
    upkeep_ring(upkeep);
    return rc < 0 ? rc : STEP_WORKED;
}

int upkeep_settle(struct upkeep *upkeep, const struct progress *progress, struct error *err)
{
    const unsigned left_out =
        TASK_BIT(TASK_SCRUB) | (upkeep->options.repair ? 0 : TASK_BIT(TASK_REPAIR));
    struct pass pass = command_pass(upkeep, ALL_TASKS & ~left_out, err);
    fleet_forget_refusals(upkeep->fleet);
    fleet_probe(upkeep->fleet, NEVER);
    int rc = run_pass(upkeep, pass, progress);
    pass.tasks = TASK_BIT(TASK_COPIES);
    pass.thorough = true;
    if (rc == 0)
        rc = run_pass(upkeep, pass, progress);
    fleet_release(upkeep->fleet);
    return rc;
}
