/* Finding the backend that an operator means, and keeping changes of backends apart. */
#include "members.h"

#include "corefs/errand.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int change_begin(struct upkeep *upkeep, struct change *change, struct error *err)
{
    fleet_probe(upkeep->fleet, MEMBER_PATIENCE_MS);
    pthread_mutex_lock(&upkeep->change_lock);
    meta_lock(upkeep->meta);
    *change = (struct change){upkeep, backends_list(upkeep->meta), NULL};
    for (guint i = 0; i < change->records->len; i++) {
        struct backend_record *record = record_at(change->records, i);
        struct backend_text text;
        fleet_text(upkeep->fleet, record->id, &text);
        g_strlcpy(record->path, text.path, sizeof record->path);
    }
    const int rc = upkeep_may_write(upkeep)
                       ? 0
                       : error_set(err, -EROFS, "%s", store_write_problem(upkeep->store));
    return meta_unlock(upkeep->meta, err) < 0 ? -EIO : rc;
}

void change_end(struct change *change)
{
    if (!change->records)
        return;
    g_clear_pointer(&change->records, g_array_unref);
    pthread_mutex_unlock(&change->upkeep->change_lock);
    upkeep_ring(change->upkeep);
}

/* As realpath, for a path whose last parts may be gone. */
static char *resolve(const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    if (real)
        return g_strdup(real);
    g_autofree char *plain = g_canonicalize_filename(path, "/");
    g_autofree char *parent = g_path_get_dirname(plain);
    g_autofree char *name = g_path_get_basename(plain);
    if (strcmp(parent, plain) == 0)
        return g_strdup(plain);
    g_autofree char *above = resolve(parent);
    g_autofree char *joined = g_build_filename(above, name, NULL);
    g_autofree char *target = g_file_read_link(joined, NULL);
    return target ? g_canonicalize_filename(target, above) : g_strdup(joined);
}

static void resolve_in_place(void *path)
{
    g_autofree char *real = resolve(path);
    g_strlcpy(path, real, PATH_MAX);
}

/* One that has been replaced in place shares its path with its heir. */
static struct backend_record *find_at(const GArray *records, const char *path)
{
    struct backend_record *found = NULL;
    for (guint i = 0; i < records->len; i++)
        if (strcmp(record_at(records, i)->path, path) == 0 &&
            (!found || found->role == ROLE_REPLACED))
            found = record_at(records, i);
    return found;
}

/* The plain spelling is tried first, since resolving the path of a hung backend may hang. */
int change_find(struct change *change, const char *name, struct error *err)
{
    struct uuid uuid;
    if (uuid_from_text(name, &uuid)) {
        for (guint i = 0; i < change->records->len; i++)
            if (uuid_same(record_at(change->records, i)->uuid, uuid))
                change->subject = record_at(change->records, i);
    } else {
        g_autofree char *plain = g_canonicalize_filename(name, "/");
        change->subject = strstr(name, "/..") ? NULL : find_at(change->records, plain);
        char real[PATH_MAX];
        g_strlcpy(real, name, sizeof real);
        if (!change->subject &&
            errand_run(resolve_in_place, real, sizeof real, upkeep_deadline(change->upkeep)))
            change->subject = find_at(change->records, real);
    }
    if (!change->subject)
        return error_set(err, -ENOENT,
                         "%s is not a backend of this pool; corefs-ctl status lists them", name);
    return 0;
}

int change_begin_on(struct upkeep *upkeep, const char *name, struct change *change,
                    struct error *err)
{
    const int rc = change_begin(upkeep, change, err);
    return rc < 0 ? rc : change_find(change, name, err);
}

int change_put(const struct change *change, struct error *err)
{
    meta_lock(change->upkeep->meta);
    backend_put(change->upkeep->meta, change->subject);
    (void)meta_unlock(change->upkeep->meta, NULL);
    return store_commit(change->upkeep->store, err);
}
