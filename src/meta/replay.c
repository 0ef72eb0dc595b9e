/* Brings a database up to the log, and builds one from a snapshot. Each record is taken from
 * whichever backend has it undamaged, so no single copy need be whole. */
#include "copies.h"

#include "corefs/log.h"

#include <errno.h>

static gint by_commit(gconstpointer left, gconstpointer right)
{
    const uint64_t a = ((const struct found_record *)left)->record.id.serial;
    const uint64_t b = ((const struct found_record *)right)->record.id.serial;
    return (a > b) - (a < b);
}

static guint commit_hash(gconstpointer id)
{
    return g_int64_hash(&((const struct commit_id *)id)->serial);
}

static gboolean commit_equal(gconstpointer a, gconstpointer b)
{
    return commit_same(*(const struct commit_id *)a, *(const struct commit_id *)b);
}

/* A commit that failed leaves a dead branch, which always has lower serials than what followed. */
GArray *chain_from(GArray *found, struct commit_id start)
{
    g_array_sort(found, by_commit);
    g_autoptr(GHashTable) reached = g_hash_table_new(commit_hash, commit_equal);
    const struct found_record *last = NULL;
    for (guint i = 0; i < found->len; i++) {
        struct found_record *next = &g_array_index(found, struct found_record, i);
        struct record *record = &next->record;
        if (record->kind == RECORD_COMMIT && record->id.serial > record->parent.serial &&
            (commit_same(record->parent, start) ||
             g_hash_table_contains(reached, &record->parent))) {
            g_hash_table_insert(reached, &record->id, next);
            last = next;
        }
    }
    GArray *chain = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    for (; last; last = g_hash_table_lookup(reached, &last->record.parent))
        g_array_append_val(chain, *last);
    g_array_sort(chain, by_commit);
    return chain;
}

static int apply(struct meta *meta, GBytes *changes, struct commit_id id, struct error *err)
{
    meta_lock(meta);
    changes_replay(meta, changes, id);
    return meta_unlock(meta, err);
}

int replay_log(struct meta *meta, const struct survey *survey, uint64_t *newest, struct error *err)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    EACH_BACKEND(id)
        survey_log(survey, id, 0, found);
    g_autoptr(GArray) chain = chain_from(found, meta->head);
    if (found->len > 0)
        *newest = MAX(*newest,
                      g_array_index(found, struct found_record, found->len - 1).record.id.serial);

    for (guint i = 0; i < chain->len; i++) {
        const struct found_record *next = &g_array_index(chain, struct found_record, i);
        g_autoptr(GBytes) changes = survey_changes(survey, next);
        if (!changes)
            return error_set(err, -EIO, "a metadata copy could not be read a second time");
        const int rc = apply(meta, changes, next->record.id, err);
        if (rc < 0)
            return rc;
    }
    meta_lock(meta);
    changes_save(meta);
    database_load(meta);
    return meta_unlock(meta, err);
}

/* The highest serial of a snapshot below `limit`, or 0. */
static uint64_t snapshot_below(const struct survey *survey, uint64_t limit)
{
    uint64_t best = 0;
    EACH_BACKEND(id) {
        for (guint i = 0; survey->files[id] && i < survey->files[id]->len; i++) {
            const struct file_name name =
                g_array_index(survey->files[id], struct file_entry, i).name;
            if (name.kind == FILE_SNAPSHOT && name.serial < limit)
                best = MAX(best, name.serial);
        }
    }
    return best;
}

/* -ENODATA if some part is on no backend, as when a crash cut the snapshot short. */
static int load_snapshot(struct meta *meta, const struct survey *survey, uint64_t file,
                         uint64_t *newest, struct error *err)
{
    struct backend_set anywhere;
    memset(&anywhere, 0xff, sizeof anywhere);
    struct record record = {.kind = RECORD_PART};
    for (uint64_t offset = 0; record.kind != RECORD_END; offset += record.size) {
        g_autoptr(GBytes) changes = survey_snapshot_part(survey, &anywhere, file, offset, &record);
        if (!changes)
            return -ENODATA;
        *newest = MAX(*newest, record.id.serial);
        const int rc = apply(meta, changes, record.id, err);
        if (rc < 0)
            return rc;
    }
    return 0;
}

static int restore_newest(const char *file, const struct survey *survey, struct meta **meta,
                          uint64_t *newest, struct error *err)
{
    for (uint64_t serial = UINT64_MAX; (serial = snapshot_below(survey, serial));) {
        meta_delete(file);
        int rc = database_create_empty(file, meta, err);
        if (rc == 0)
            rc = load_snapshot(*meta, survey, serial, newest, err);
        if (rc == 0)
            rc = replay_log(*meta, survey, newest, err);
        if (rc != -ENODATA)
            return rc;
        meta_close(g_steal_pointer(meta));
    }
    return error_set(err, -ENODATA,
                     "these backends hold no whole copy of the metadata; name more of the pool's "
                     "backends");
}

static int judge_age(struct meta *meta, uint64_t newest, bool accept_loss, struct error *err)
{
    if (meta->head.serial < newest && !accept_loss)
        return error_set(
            err, -ESTALE,
            "the metadata on these backends lacks the pool's latest commits; name more "
            "of its backends, or give those commits up with --accept-loss");
    if (meta->head.serial < newest) {
        log_event(LEVEL_WARNING, "the pool's latest commits are given up");
        meta->excused = newest;
        meta->head_is_saved = false;
        changes_save(meta);
    }
    return meta->head_is_saved ? 0 : error_sys(err, -ENOSPC, "write the database %s", meta->file);
}

int journal_restore(const char *file, struct fleet *fleet, struct uuid pool, bool accept_loss,
                    struct error *err)
{
    AUTO(survey_release) struct survey survey;
    survey_take(&survey, fleet, pool);
    struct meta *meta = NULL;
    uint64_t newest = fleet_newest_stamp(fleet).commit;
    int rc = restore_newest(file, &survey, &meta, &newest, err);
    if (rc == 0)
        rc = judge_age(meta, newest, accept_loss, err);
    if (rc == 0)
        rc = wal_empty(meta, err);
    meta_close(meta);
    if (rc < 0)
        meta_delete(file);
    return rc;
}
