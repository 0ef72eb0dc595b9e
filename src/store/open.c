/* Opens and closes a pool. */
#include "fetch.h"

#include "corefs/clock.h"
#include "corefs/id_set.h"

#include <errno.h>

static void store_free(struct store *store)
{
    cache_free(store->cache);
    journal_close(store->journal);
    fleet_free(store->fleet);
    meta_close(store->meta);
    g_array_unref(store->commits.unsynced);
    g_array_unref(store->commits.weak);
    g_hash_table_unref(store->busy_segments);
    g_hash_table_unref(store->shifts);
    pthread_cond_destroy(&store->commits.ended);
    pthread_cond_destroy(&store->commits.changed);
    pthread_cond_destroy(&store->readers_left);
    g_free(store);
}

/* Files that were open and unlinked when the last mount ended. */
static int purge_orphans(struct store *store, struct error *err)
{
    meta_lock(store->meta);
    for (inode_id orphan = {0}; inode_next_orphan(store->meta, orphan, &orphan);)
        file_purge(store, orphan);
    store->last_write = 0;
    return meta_unlock(store->meta, err);
}

int store_start(struct meta *meta, const struct store_options *options, struct store **store,
                struct error *err)
{
    struct store *opened = g_new0(struct store, 1);
    opened->options = *options;
    opened->meta = meta;
    opened->fleet = fleet_new(meta_settings(meta)->uuid, options->io_deadline_ms);
    opened->commits.unsynced = g_array_new(FALSE, FALSE, sizeof(struct unsynced));
    opened->commits.weak = g_array_new(FALSE, FALSE, sizeof(row_id));
    opened->busy_segments = id_set_new();
    opened->shifts = id_set_new();
    opened->cache = cache_new();
    cond_init(&opened->commits.ended);
    cond_init(&opened->commits.changed);
    cond_init(&opened->readers_left);

    int rc = journal_open(meta, opened->fleet, options->writable, &opened->journal, err);
    const bool writable = rc == 0 && journal_is_writable(opened->journal);
    if (writable)
        rc = purge_orphans(opened, err);
    if (rc < 0) {
        store_free(opened);
        return rc;
    }
    if (options->watch) {
        fleet_watch(opened->fleet);
        fleet_probe(opened->fleet, NEVER);
    }
    if (options->watch && writable)
        commits_start(opened);
    *store = opened;
    return 0;
}

int store_open(const char *pool, const struct store_options *options, struct store **store,
               struct error *err)
{
    g_autofree char *file = g_build_filename(pool, DATABASE_FILE, NULL);
    struct meta *meta = NULL;
    struct error cause;
    int rc = meta_open(file, options->writable, &meta, &cause);
    if (rc == 0)
        rc = store_start(meta, options, store, &cause);
    if (rc == -ENOENT || rc == -EIO || rc == -ESTALE)
        return error_set(err, rc,
                         "%s; to rebuild it from the backends, run: corefs-fsck --recover %s "
                         "BACKEND...",
                         cause.text, pool);
    return rc < 0 ? error_set(err, rc, "%s", cause.text) : 0;
}

GArray *store_peek_backends(const char *pool)
{
    g_autofree char *file = g_build_filename(pool, DATABASE_FILE, NULL);
    struct meta *meta = NULL;
    if (meta_open(file, false, &meta, NULL) < 0)
        return NULL;
    meta_lock(meta);
    GArray *backends = backends_list(meta);
    (void)meta_unlock(meta, NULL);
    meta_close(meta);
    return backends;
}

/* With nothing to lose, a commit that the backends cannot take is no failure. */
int store_close(struct store *store, struct error *err)
{
    commits_stop(store);
    const bool has_changes = meta_changes(store->meta) > 0 || meta_has_cut(store->meta);
    const int rc = store_commit(store, err);
    store_free(store);
    return has_changes ? rc : 0;
}

struct meta *store_meta(struct store *store)
{
    return store->meta;
}

struct fleet *store_fleet(struct store *store)
{
    return store->fleet;
}

struct journal *store_journal(struct store *store)
{
    return store->journal;
}

const struct store_options *store_options(const struct store *store)
{
    return &store->options;
}

uint64_t store_tally(struct store *store, enum tally tally)
{
    return store->tallies[tally];
}

void store_count(struct store *store, enum tally tally, uint64_t amount)
{
    if (amount > 0)
        store->tallies[tally] += amount;
}

struct last_use store_last_use(struct store *store)
{
    return (struct last_use){store->last_read, store->last_write};
}
