/* The commit, in the order that makes it safe:
 *
 * 1. Cut the changes off.
 * 2. Sync every backend that has a block which they name.
 * 3. If one of those dropped writes, mark the blocks damaged, and cut and sync again.
 * 4. Append the changes to the log. That is the commit; the database follows.
 *
 * One thread at a time does this, for all that are waiting. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <string.h>

/* The fleet finds backends that have swapped paths by itself. */
static void record_new_paths(struct store *store)
{
    const uint64_t version = fleet_version(store->fleet);
    if (version == store->commits.paths_version)
        return;
    store->commits.paths_version = version;
    g_autoptr(GArray) records = backends_list(store->meta);
    for (guint i = 0; i < records->len; i++) {
        struct backend_record *record = &g_array_index(records, struct backend_record, i);
        struct backend_text text;
        fleet_text(store->fleet, record->id, &text);
        if (strcmp(record->path, text.path) != 0) {
            g_strlcpy(record->path, text.path, sizeof record->path);
            backend_put(store->meta, record);
        }
    }
}

/* A sync that fails raises `lost_writes`, as does anything else that drops unsynced bytes. */
static void sync_backends(struct store *store, const GArray *blocks, uint64_t *lost_writes)
{
    bool touched[BACKEND_SLOTS] = {0};
    for (guint i = 0; i < blocks->len; i++)
        touched[g_array_index(blocks, struct unsynced, i).block.backend] = true;
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(store->fleet);
    EACH_BACKEND(id)
        if (touched[id])
            io_submit(batch, &(struct io_request){.kind = IO_SYNC, .backend = id});
    io_wait(batch);
    EACH_BACKEND(id)
        if (touched[id])
            lost_writes[id] = fleet_health(store->fleet, id).lost_writes;
}

/* A row that no file uses needs none. */
static bool has_blocks(struct meta *meta, row_id id, unsigned needed)
{
    AUTO(row_release) struct row row = {0};
    if (!row_load(meta, id, &row) || row.references == 0)
        return true;
    unsigned intact = 0;
    for (unsigned c = 0; c < row.n; c++)
        intact += row.blocks[c].segment.value && !row.blocks[c].damaged;
    return intact >= needed;
}

/* Returns whether any were dropped. The cut then needs the changes since, even if the row is gone.
 */
static bool mark_dropped(struct store *store, const GArray *blocks, const uint64_t *lost_writes)
{
    GArray *weak = store->commits.weak;
    bool dropped = false;
    for (guint i = 0; i < blocks->len; i++) {
        const struct unsynced *entry = &g_array_index(blocks, struct unsynced, i);
        if (entry->lost_writes == lost_writes[entry->block.backend])
            continue;
        dropped = true;
        mark_damaged(store->meta, entry->row, entry->column, &entry->block);
        if (weak->len == 0 || g_array_index(weak, row_id, weak->len - 1).value != entry->row.value)
            g_array_append_val(weak, entry->row);
    }
    return dropped;
}

/* A row that may not be on disk has perhaps replaced bytes that were safe, and changes cannot be
 * taken apart again. So the last commit stands until repair has written the row anew, which it can
 * if the blocks turn out to be there when their backends return. */
static void review_weak_rows(struct store *store)
{
    const struct code code = meta_settings(store->meta)->code;
    GArray *weak = store->commits.weak;
    store->commits.held_back = false;
    for (guint i = weak->len; i > 0; i--) {
        const row_id row = g_array_index(weak, row_id, i - 1);
        if (has_blocks(store->meta, row, write_floor(code)))
            g_array_remove_index_fast(weak, i - 1);
        else
            store->commits.held_back |= !has_blocks(store->meta, row, code.k);
    }
}

/* Locked, but gives up the lock. */
static int make_commit(struct store *store, struct error *err)
{
    record_new_paths(store);
    for (bool again = true; again;) {
        review_weak_rows(store);
        meta_cut(store->meta);
        if (store->commits.unsynced->len == 0)
            break;
        g_autoptr(GArray) blocks = store->commits.unsynced;
        store->commits.unsynced = g_array_new(FALSE, FALSE, sizeof(struct unsynced));
        uint64_t lost_writes[BACKEND_SLOTS];
        (void)meta_unlock(store->meta, NULL);
        sync_backends(store, blocks, lost_writes);
        meta_lock(store->meta);
        again = mark_dropped(store, blocks, lost_writes);
    }
    if (store->commits.held_back)
        return error_set(err, -EIO, "%s", store_write_problem(store));
    (void)meta_unlock(store->meta, NULL);
    const int rc = journal_commit(store->journal, err);
    meta_lock(store->meta);
    return rc;
}

static void lead_commit(struct store *store)
{
    struct commits *commits = &store->commits;
    struct error error;
    const bool has_changes = meta_changes(store->meta) > 0;
    const bool was_full = meta_is_full(store->meta);
    commits->begun++;
    const int rc = make_commit(store, &error);
    if (rc < 0 && commits->result == 0 && commits->has_thread)
        log_event(LEVEL_ERROR, "cannot commit: %s", error.text);
    if (rc < 0)
        commits->error = error;
    store_count(store, TALLY_COMMITS, rc == 0 && has_changes);
    const bool recovered = rc == 0 && (commits->result < 0 || was_full);
    commits->result = rc;
    commits->finished++;
    pthread_cond_broadcast(&commits->ended);
    if (rc < 0 || meta_is_full(store->meta))
        pthread_cond_signal(&commits->changed);
    if (commits->listener && (has_changes || recovered))
        commits->listener(commits->context);
}

/* A commit that is under way will do if nothing has changed since its cut. */
int commit_locked(struct store *store, struct error *err)
{
    struct commits *commits = &store->commits;
    const uint64_t needed =
        MAX(commits->finished + 1, commits->begun + (meta_changes(store->meta) > 0));
    while (commits->finished < needed) {
        if (commits->begun == commits->finished)
            lead_commit(store);
        else
            (void)meta_wait(store->meta, &commits->ended, NEVER);
    }
    if (commits->result < 0)
        return error_set(err, commits->result, "commit: %s", commits->error.text);
    return 0;
}

int store_commit(struct store *store, struct error *err)
{
    if (!journal_is_writable(store->journal))
        return 0;
    meta_lock(store->meta);
    const int rc = commit_locked(store, err);
    return meta_unlock(store->meta, err) < 0 ? -EIO : rc;
}

int store_sync(struct store *store, struct error *err)
{
    const int rc = store_commit(store, err);
    meta_lock(store->meta);
    const bool weak = store->commits.weak->len > 0;
    (void)meta_unlock(store->meta, NULL);
    return rc == 0 && weak ? error_set(err, -EIO, "commit: new data was left without parity") : rc;
}

void store_listen(struct store *store, void (*committed)(void *), void *context)
{
    store->commits.listener = committed;
    store->commits.context = context;
}
