/* Rebuilds a pool's database from the copies on its backends. The new one is built under another
 * name, and takes the place of the old only when it is whole. */
#include "directory.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static int add_backend(const char *path, int64_t deadline_ms, GArray *found, struct error *err)
{
    struct directory_facts facts;
    struct error cause;
    const int rc = directory_inspect(path, deadline_ms, &facts, &cause);
    if (rc == -EPROTO)
        return error_set(err, rc, "%s", cause.text);
    if (rc < 0 || !facts.labelled) {
        if (rc == 0)
            error_write(&cause, "backend %s: it has no label", path);
        log_event(LEVEL_WARNING, "%s; going on without it", cause.text);
        return 0;
    }
    for (guint i = 0; i < found->len; i++) {
        const struct directory_facts *other = &g_array_index(found, struct directory_facts, i);
        if (!uuid_same(other->label.pool, facts.label.pool))
            return error_set(err, -EINVAL,
                             "backends %s and %s belong to different pools; name those of one only",
                             other->path, facts.path);
        if (other->device == facts.device && other->inode == facts.inode)
            return 0;
        if (uuid_same(other->label.backend, facts.label.backend))
            return error_set(
                err, -EINVAL,
                "%s and %s are copies of one backend; name only the one that was in use",
                other->path, facts.path);
    }
    if (found->len >= BACKEND_SLOTS)
        return error_set(err, -EINVAL, "a pool has at most %d backends", MAX_BACKENDS);
    g_array_append_val(found, facts);
    return 0;
}

/* A database that still opens says whose directory this is. */
static int vet_owner(const char *file, struct uuid pool, struct error *err)
{
    struct meta *meta = NULL;
    const bool foreign =
        meta_open(file, false, &meta, NULL) == 0 && !uuid_same(meta_settings(meta)->uuid, pool);
    meta_close(meta);
    if (foreign)
        return error_set(err, -EINVAL,
                         "%s is the database of another pool than these backends; recover into "
                         "another directory",
                         file);
    return 0;
}

static int restore(const char *file, const GArray *found, const struct recovery *request,
                   struct error *err)
{
    const struct directory_facts *all = &g_array_index(found, struct directory_facts, 0);
    struct fleet *fleet = fleet_new(all[0].label.pool, request->io_deadline_ms);
    for (guint i = 0; i < found->len; i++)
        fleet_set(fleet, (backend_id)i, all[i].label.backend, all[i].path, false);
    fleet_probe(fleet, NEVER);
    const int rc = journal_restore(file, fleet, all[0].label.pool, request->accept_loss, err);
    fleet_free(fleet);
    return rc;
}

static int record_paths(const char *file, const GArray *found, int64_t deadline_ms,
                        struct error *err)
{
    struct meta *meta = NULL;
    const int rc = meta_open(file, true, &meta, err);
    if (rc < 0)
        return rc;
    meta_lock(meta);
    g_autoptr(GArray) records = backends_list(meta);
    for (guint i = 0; i < records->len; i++) {
        struct backend_record *record = &g_array_index(records, struct backend_record, i);
        for (guint j = 0; j < found->len; j++) {
            const struct directory_facts *facts = &g_array_index(found, struct directory_facts, j);
            if (!uuid_same(facts->label.backend, record->uuid))
                continue;
            backend_move(meta, records, record, facts->path);
            record->offline = false;
            backend_put(meta, record);
        }
    }
    (void)meta_unlock(meta, NULL);
    return commit_and_close(meta, deadline_ms, err);
}

/* The WAL goes first: it must never meet a file that it does not belong to. */
static int move_database(const char *from, const char *to, struct error *err)
{
    static const char *const endings[] = {"-wal", "-shm", ""};
    meta_delete(to);
    for (size_t i = 0; i < G_N_ELEMENTS(endings); i++) {
        g_autofree char *source = g_strconcat(from, endings[i], NULL);
        g_autofree char *target = g_strconcat(to, endings[i], NULL);
        if (rename(source, target) < 0 && errno != ENOENT) {
            const int rc = last_errno();
            return error_sys(err, rc, "rename %s", source);
        }
    }
    return 0;
}

static int rebuild(const char *pool, const GArray *found, const struct recovery *request,
                   struct error *err)
{
    g_autofree char *file = g_build_filename(pool, DATABASE_FILE, NULL);
    g_autofree char *fresh = g_strconcat(file, ".new", NULL);
    g_autofree char *replaced = g_strconcat(file, ".replaced", NULL);
    int rc = vet_owner(file, g_array_index(found, struct directory_facts, 0).label.pool, err);
    if (rc == 0)
        rc = restore(fresh, found, request, err);
    if (rc == 0)
        rc = record_paths(fresh, found, request->io_deadline_ms, err);
    if (rc == 0 && g_file_test(file, G_FILE_TEST_EXISTS))
        rc = move_database(file, replaced, err);
    if (rc == 0)
        rc = move_database(fresh, file, err);
    meta_delete(fresh);
    return rc < 0 ? rc : pool_directory_sync(pool, err);
}

int store_recover(const char *pool, const struct recovery *request, struct error *err)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct directory_facts));
    g_autoptr(GPtrArray) made = g_ptr_array_new_with_free_func(g_free);
    int rc = 0;
    for (size_t i = 0; rc == 0 && i < request->count; i++)
        rc = add_backend(request->backends[i], request->io_deadline_ms, found, err);
    if (rc == 0 && found->len == 0)
        rc = error_set(err, -ENOENT, "none of these directories is a backend; are they mounted?");
    if (rc == 0)
        rc = pool_directory_make(pool, made, err);
    if (rc == 0)
        rc = rebuild(pool, found, request, err);
    if (rc < 0)
        pool_directory_unmake(made);
    return rc < 0 ? error_wrap(err, rc, "recover %s", pool) : 0;
}
