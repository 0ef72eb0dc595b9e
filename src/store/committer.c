/* Decides when to commit without being asked to. */
#include "state.h"

#include "corefs/clock.h"

enum {
    IDLE_MS = 250,
    OLDEST_MS = 2000,
    RETRY_MS = 1000,
    BACKLOG_BYTES = 64 << 20,
    MANY_CHANGES = 60 * 1000,
};

bool store_is_backlogged(struct store *store)
{
    return meta_backlog(store->meta).unlogged >= BACKLOG_BYTES;
}

int store_commit_if_many(struct store *store, struct error *err)
{
    meta_lock(store->meta);
    const bool many = meta_changes(store->meta) >= MANY_CHANGES || store_is_backlogged(store);
    (void)meta_unlock(store->meta, NULL);
    return many ? store_commit(store, err) : 0;
}

/* Waits for a pause in the changes, so that a burst of them is one commit. */
static void let_changes_gather(struct store *store)
{
    struct commits *commits = &store->commits;
    const int64_t deadline = clock_ms() + OLDEST_MS;
    const uint64_t begun = commits->begun;
    for (uint64_t seen = UINT64_MAX;
         seen != meta_changes(store->meta) && begun == commits->begun;) {
        seen = meta_changes(store->meta);
        const int64_t until = MIN(deadline, clock_ms() + IDLE_MS);
        while (!commits->stopping && meta_changes(store->meta) < MANY_CHANGES &&
               meta_wait(store->meta, &commits->changed, until))
            ;
        if (commits->stopping || meta_changes(store->meta) >= MANY_CHANGES || until == deadline)
            break;
    }
    if (begun == commits->begun)
        (void)commit_locked(store, NULL);
}

static void *commit_unasked(void *argument)
{
    struct store *store = argument;
    struct commits *commits = &store->commits;
    meta_lock(store->meta);
    while (!commits->stopping && !meta_has_failed(store->meta) &&
           !fleet_is_superseded(store->fleet)) {
        if (commits->result < 0 || meta_is_full(store->meta)) {
            const int64_t until = clock_ms() + RETRY_MS;
            while (!commits->stopping && meta_wait(store->meta, &commits->changed, until))
                ;
            (void)commit_locked(store, NULL);
        } else if (meta_changes(store->meta) > 0 || meta_is_behind(store->meta) ||
                   commits->begun > commits->finished) {
            let_changes_gather(store);
        } else {
            meta_wait_for_change(store->meta);
        }
    }
    (void)meta_unlock(store->meta, NULL);
    return NULL;
}

void commits_start(struct store *store)
{
    meta_lock(store->meta);
    meta_signal_changes(store->meta, &store->commits.changed, MANY_CHANGES);
    store->commits.has_thread = true;
    store->commits.thread = thread_start("commit", commit_unasked, store);
    (void)meta_unlock(store->meta, NULL);
}

void commits_stop(struct store *store)
{
    if (!store->commits.has_thread)
        return;
    meta_lock(store->meta);
    store->commits.stopping = true;
    pthread_cond_signal(&store->commits.changed);
    (void)meta_unlock(store->meta, NULL);
    pthread_join(store->commits.thread, NULL);
}
