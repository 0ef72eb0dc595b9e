/* Opens a backend by its path, and decides from the label and the stamp there what state it is in.
 * Nothing is written to a directory before its label has been seen to be the right one. */
#include "fleet.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* What was found at a path. */
struct sighting {
    char path[PATH_MAX];
    int root, rc, watch;
    struct error reason;
    struct label label;
    struct disk_facts facts;
    struct stamp stamp;
};

static int look(struct sighting *seen)
{
    seen->root = disk_open_root(seen->path);
    if (seen->root < 0)
        return error_sys(&seen->reason, seen->root, "open the directory");
    int rc = disk_read_label(seen->root, &seen->label, &seen->reason);
    if (rc < 0)
        return rc;
    rc = disk_measure(seen->root, &seen->facts);
    if (rc < 0)
        return error_sys(&seen->reason, rc, "measure the filesystem");
    (void)disk_read_stamp(seen->root, &seen->stamp);
    return 0;
}

static struct backend *owner_of(struct fleet *fleet, struct uuid uuid)
{
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        if (backend && backend->health.state != BACKEND_ABSENT && uuid_same(backend->uuid, uuid))
            return backend;
    }
    return NULL;
}

/* Each takes the other's path: the owner's is then right, and the finder's is the best guess. */
static void trade_paths(struct backend *finder, struct backend *owner)
{
    log_event(LEVEL_WARNING, "backend %s is now at %s", owner->text.path, finder->text.path);
    const struct backend_text text = finder->text;
    finder->text = owner->text;
    owner->text = text;
    finder->probed = false;
    finder->fleet->moves++;
    finder->fleet->version++;
    backend_probe_soon(owner);
    backend_probe_soon(finder);
}

static void meet_stranger(struct backend *backend, const struct label *label)
{
    const bool ours = uuid_same(label->pool, backend->fleet->pool);
    struct backend *owner = ours ? owner_of(backend->fleet, label->backend) : NULL;
    struct error reason;
    if (!ours)
        error_write(&reason, "the directory belongs to another pool, and is left untouched");
    else if (!owner)
        error_write(&reason, "the directory holds a former backend, and is left untouched");
    else if (strcmp(owner->text.path, backend->text.path) == 0)
        reason.text[0] = '\0'; /* replaced in place */
    else
        error_write(&reason, "the directory holds a copy of the backend %s, and is left untouched",
                    owner->text.path);

    const bool moved = owner && *reason.text && owner->health.state == BACKEND_MISSING;
    backend_set_state(backend, BACKEND_MISSING, moved ? "" : reason.text);
    if (moved && owner->probed)
        trade_paths(backend, owner);
}

static bool is_same_directory(const struct disk_facts *a, const struct disk_facts *b)
{
    return a->device == b->device && a->inode == b->inode;
}

static bool still_wanted(const struct op *op, const struct sighting *seen)
{
    const struct backend *backend = op->backend;
    return !op->fenced && backend->health.state != BACKEND_OFFLINE &&
           backend->health.state != BACKEND_ABSENT && strcmp(seen->path, backend->text.path) == 0;
}

static bool stamp_is_due(const struct backend *backend)
{
    const struct fleet *fleet = backend->fleet;
    return fleet->claimed && !fleet->superseded && !backend->stamped;
}

/* The label is right. Writing the stamp is also the test of whether the backend takes writes. */
static void welcome(const struct op *op, const struct sighting *seen)
{
    struct backend *backend = op->backend;
    struct fleet *fleet = backend->fleet;
    const uint64_t had = backend->health.free;
    backend_take_measure(backend, &seen->facts);
    if (backend->health.free > had && fleet->changed) /* work may be waiting for room */
        fleet->changed(fleet->context);
    fleet_see_stamp(backend, &seen->stamp);
    if (seen->facts.read_only) {
        backend_set_state(backend, BACKEND_READ_ONLY, "its filesystem is read-only");
        return;
    }
    if (backend->health.state == BACKEND_READ_ONLY && clock_ms() < backend->retry_at)
        return;

    if (stamp_is_due(backend)) {
        const struct stamp stamp = fleet->stamp;
        pthread_mutex_unlock(&fleet->lock);
        const int rc = disk_write_stamp(seen->root, &stamp);
        pthread_mutex_lock(&fleet->lock);
        if (!still_wanted(op, seen))
            return;
        if (rc < 0) {
            struct error reason;
            error_write_cause(&reason, rc, "write its stamp");
            backend_set_state(backend, BACKEND_READ_ONLY, reason.text);
            return;
        }
        backend->stamped = backend->ever_stamped = true;
    }
    backend_set_state(backend, BACKEND_ONLINE, "");
}

/* Returns whether the directory that was seen is the backend. */
static bool judge(const struct op *op, const struct sighting *seen)
{
    struct backend *backend = op->backend;
    if (seen->rc < 0) {
        const bool gone = seen->rc == -ENOENT || seen->rc == -ENOTDIR;
        backend_set_state(backend, gone ? BACKEND_MISSING : BACKEND_FAILED, seen->reason.text);
    } else if (!uuid_same(seen->label.pool, backend->fleet->pool) ||
               !uuid_same(seen->label.backend, backend->uuid)) {
        backend->probed = true;
        meet_stranger(backend, &seen->label);
        return false;
    } else if (backend->handle && !is_same_directory(&backend->handle->facts, &seen->facts)) {
        /* It is let in once the old directory has been synced and closed. */
        backend_set_state(backend, BACKEND_MISSING, "another directory has taken its place");
    } else {
        /* It may be an older copy of itself, so it must be caught up like one that was away. */
        if (backend_is_readable(backend->health.state) &&
            (backend->health.device != seen->facts.device ||
             backend->health.inode != seen->facts.inode))
            backend_set_state(backend, BACKEND_MISSING, "another directory has taken its place");
        if (seen->watch >= 0)
            backend->watch = seen->watch;
        welcome(op, seen);
    }
    backend->probed = true;
    return still_wanted(op, seen) && backend_is_readable(backend->health.state);
}

/* Leaves the directory as the backend's handle if `keep` and it has none. */
static void visit(const struct op *op, bool keep)
{
    struct backend *backend = op->backend;
    struct fleet *fleet = backend->fleet;
    struct sighting seen = {.watch = -1};
    g_strlcpy(seen.path, backend->text.path, sizeof seen.path);
    if (!still_wanted(op, &seen))
        return;
    const int inotify = keep ? -1 : fleet->inotify;

    pthread_mutex_unlock(&fleet->lock);
    seen.rc = look(&seen);
    if (seen.rc == 0 && inotify >= 0)
        seen.watch = monitor_add_watch(inotify, seen.path);
    pthread_mutex_lock(&fleet->lock);

    if (still_wanted(op, &seen) && judge(op, &seen) && keep && !backend->handle) {
        backend->handle = handle_new(seen.root, &seen.facts);
        return;
    }
    pthread_mutex_unlock(&fleet->lock);
    close_descriptor(&seen.root);
    pthread_mutex_lock(&fleet->lock);
}

void backend_probe(const struct op *op)
{
    visit(op, false);
}

struct handle *backend_attach(const struct op *op)
{
    struct backend *backend = op->backend;
    if (!backend->handle && backend_is_readable(backend->health.state))
        visit(op, true);
    if (op->fenced || !backend->handle || !backend_is_readable(backend->health.state))
        return NULL;
    backend->handle->references++;
    return backend->handle;
}
