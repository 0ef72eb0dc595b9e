/* The backends' slots, their states, and the writer's claim on them. */
#include "fleet.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <string.h>
#include <unistd.h>

enum {
    BLAME_GAP_MS = 60 * 1000,
    WITHHELD_MS = 60 * 1000,
    FIRST_RETRY_MS = 2000,
    LAST_RETRY_MS = 600 * 1000,
};

const char *backend_state_name(enum backend_state state)
{
    static const char *const names[] = {"absent",  "online", "read-only",
                                        "missing", "failed", "offline"};
    return names[state];
}

struct fleet *fleet_new(struct uuid pool, int64_t deadline_ms)
{
    struct fleet *fleet = g_new0(struct fleet, 1);
    pthread_mutex_init(&fleet->lock, NULL);
    fleet->references = 1;
    fleet->pool = pool;
    fleet->deadline_ms = deadline_ms;
    fleet->inotify = -1;
    return fleet;
}

void fleet_unref(struct fleet *fleet)
{
    const bool last = --fleet->references == 0;
    pthread_mutex_unlock(&fleet->lock);
    if (!last)
        return;
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        if (backend) {
            g_array_unref(backend->unwanted);
            pthread_cond_destroy(&backend->work);
            g_free(backend);
        }
    }
    close_descriptor(&fleet->inotify);
    pthread_mutex_destroy(&fleet->lock);
    g_free(fleet);
}

void fleet_free(struct fleet *fleet)
{
    monitor_stop(fleet);
    fleet_release(fleet);
    pthread_mutex_lock(&fleet->lock);
    fleet->closing = true;
    EACH_BACKEND(id)
        if (fleet->slots[id])
            pthread_cond_broadcast(&fleet->slots[id]->work);
    fleet_unref(fleet);
}

static void count_sharers(struct fleet *fleet)
{
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        if (!backend)
            continue;
        backend->sharers = 1;
        EACH_BACKEND(other) {
            const struct backend *peer = fleet->slots[other];
            backend->sharers += peer && peer != backend &&
                                peer->health.device == backend->health.device &&
                                backend_is_readable(peer->health.state);
        }
    }
}

static void announce(struct fleet *fleet)
{
    fleet->version++;
    monitor_wake(fleet);
    if (fleet->changed)
        fleet->changed(fleet->context);
}

static void log_state(const struct backend *backend, enum backend_state state)
{
    if (state == BACKEND_ONLINE)
        log_event(LEVEL_INFO, "backend %s is online", backend->text.path);
    else if (*backend->text.reason)
        log_event(LEVEL_WARNING, "backend %s is %s: %s", backend->text.path,
                  backend_state_name(state), backend->text.reason);
}

void backend_set_state(struct backend *backend, enum backend_state state, const char *reason)
{
    struct backend_health *health = &backend->health;
    const enum backend_state before = health->state;
    const bool news = state != before || !*backend->text.reason;
    g_strlcpy(backend->text.reason, reason, sizeof backend->text.reason);
    if (news && (state != BACKEND_ONLINE || (before != state && backend->probed)))
        log_state(backend, state);
    if (state == before)
        return;

    /* A backend that goes from one way of being lost to another has been lost since the first. */
    if (backend_is_readable(state) || backend_is_readable(before) || before == BACKEND_ABSENT)
        health->since = clock_ms();
    health->state = state;
    if (state == BACKEND_ONLINE || (state == BACKEND_READ_ONLY && before != BACKEND_ONLINE))
        health->arrivals++;
    if (state != BACKEND_ONLINE)
        backend->stamped = false;
    count_sharers(backend->fleet);
    announce(backend->fleet);
}

void backend_take_measure(struct backend *backend, const struct disk_facts *facts)
{
    backend->health.device = facts->device;
    backend->health.inode = facts->inode;
    backend->health.size = facts->size;
    backend->measured_at = clock_ms();
    if (backend->measured_at >= backend->withheld_until)
        backend->withheld = 0;
    backend->told_free = facts->free;
    backend->health.free = facts->free - MIN(facts->free, backend->withheld);
}

/* A write found no room. For a while that counts for more than what the filesystem tells. */
void backend_refuse_room(struct backend *backend)
{
    const bool news = clock_ms() >= backend->withheld_until && backend->told_free > 0;
    backend->withheld = backend->told_free;
    backend->withheld_until = clock_ms() + WITHHELD_MS;
    backend->health.free = 0;
    if (news)
        announce(backend->fleet);
}

void fleet_forget_refusals(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    EACH_BACKEND(id)
        if (fleet->slots[id])
            fleet->slots[id]->withheld_until = 0;
    pthread_mutex_unlock(&fleet->lock);
}

/* A backend that fails again soon after it was let back in waits twice as long as before. */
void backend_refuse_writes(struct backend *backend, const char *action, int rc)
{
    backend->health.write_errors++;
    if (backend->health.state != BACKEND_ONLINE)
        return;
    const int64_t now = clock_ms();
    const bool again = backend->retry_gap && now < backend->retry_at + 4 * backend->retry_gap;
    backend->retry_gap = again ? MIN(2 * backend->retry_gap, LAST_RETRY_MS) : FIRST_RETRY_MS;
    backend->retry_at = now + backend->retry_gap;

    struct error reason;
    error_write_cause(&reason, rc, "%s", action);
    backend_set_state(backend, BACKEND_READ_ONLY, reason.text);
}

static struct backend *slot_of(struct fleet *fleet, backend_id id)
{
    if (!fleet->slots[id]) {
        struct backend *backend = g_new0(struct backend, 1);
        backend->fleet = fleet;
        backend->sharers = 1;
        backend->watch = -1;
        backend->unwanted = g_array_new(FALSE, FALSE, sizeof(int));
        cond_init(&backend->work);
        fleet->slots[id] = backend;
    }
    return fleet->slots[id];
}

void fleet_set(struct fleet *fleet, backend_id id, struct uuid uuid, const char *path, bool offline)
{
    pthread_mutex_lock(&fleet->lock);
    struct backend *backend = slot_of(fleet, id);
    if (!uuid_same(backend->uuid, uuid)) {
        /* These two only ever rise, since other layers compare them with what they saw earlier. */
        backend->health = (struct backend_health){.arrivals = backend->health.arrivals,
                                                  .lost_writes = backend->health.lost_writes};
        backend->ever_stamped = false;
    }
    backend->uuid = uuid;
    g_strlcpy(backend->text.path, path, sizeof backend->text.path);
    backend->probed = backend->no_direct = backend->no_nowait = false;
    backend->retry_at = backend->retry_gap = backend->withheld_until = 0;
    backend_set_state(backend, offline ? BACKEND_OFFLINE : BACKEND_MISSING, "");
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_drop(struct fleet *fleet, backend_id id)
{
    pthread_mutex_lock(&fleet->lock);
    backend_set_state(slot_of(fleet, id), BACKEND_ABSENT, "");
    backend_detach(fleet->slots[id]);
    pthread_mutex_unlock(&fleet->lock);
}

struct backend_health fleet_health(struct fleet *fleet, backend_id id)
{
    struct backend_health health = {.state = BACKEND_ABSENT};
    pthread_mutex_lock(&fleet->lock);
    const struct backend *backend = fleet->slots[id];
    if (backend) {
        health = backend->health;
        health.size /= backend->sharers;
        health.free /= backend->sharers;
        health.lagging = backend->lagging_until && backend->lagging_until > clock_ms();
    }
    pthread_mutex_unlock(&fleet->lock);
    return health;
}

void fleet_text(struct fleet *fleet, backend_id id, struct backend_text *text)
{
    pthread_mutex_lock(&fleet->lock);
    *text = slot_of(fleet, id)->text;
    pthread_mutex_unlock(&fleet->lock);
}

uint64_t fleet_version(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    const uint64_t version = fleet->version;
    pthread_mutex_unlock(&fleet->lock);
    return version;
}

void fleet_blame(struct fleet *fleet, backend_id id, struct file_name file)
{
    pthread_mutex_lock(&fleet->lock);
    struct backend *backend = slot_of(fleet, id);
    backend->health.checksum_errors++;
    if (!backend->blamed_at || clock_ms() > backend->blamed_at + BLAME_GAP_MS) {
        backend->blamed_at = clock_ms();
        log_event(LEVEL_WARNING, "backend %s: %s: checksum mismatch", backend->text.path,
                  file_path(file).text);
    }
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_listen(struct fleet *fleet, void (*changed)(void *), void *context)
{
    pthread_mutex_lock(&fleet->lock);
    fleet->changed = changed;
    fleet->context = context;
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_see_stamp(struct backend *backend, const struct stamp *stamp)
{
    struct fleet *fleet = backend->fleet;
    fleet->newest.epoch = MAX(fleet->newest.epoch, stamp->epoch);
    fleet->newest.commit = MAX(fleet->newest.commit, stamp->commit);
    if (!fleet->claimed || fleet->superseded || stamp->token == fleet->stamp.token)
        return;

    /* Our own epoch on a backend that we have yet to stamp was left by a start that crashed. */
    if (stamp->epoch < fleet->stamp.epoch + !backend->ever_stamped) {
        /* It had our stamp, so it has been put back to an older copy of itself. */
        if (backend->stamped && stamp->token) {
            backend->health.arrivals++;
            announce(fleet);
        }
        backend->stamped = false;
        return;
    }
    fleet->superseded = true;
    log_event(LEVEL_ERROR,
              "backend %s has been taken by a newer writer, from another copy of the pool's "
              "directory: this one writes no more; unmount it",
              backend->text.path);
    announce(fleet);
}

struct stamp fleet_newest_stamp(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    const struct stamp newest = fleet->newest;
    pthread_mutex_unlock(&fleet->lock);
    return newest;
}

void fleet_claim(struct fleet *fleet, struct stamp stamp)
{
    pthread_mutex_lock(&fleet->lock);
    fleet->stamp = stamp;
    fleet->claimed = true;
    fleet->serial = MAX(fleet->serial, stamp.epoch << EPOCH_SHIFT);
    EACH_BACKEND(id)
        if (fleet->slots[id])
            fleet->slots[id]->stamped = false;
    pthread_mutex_unlock(&fleet->lock);
    fleet_probe(fleet, NEVER);
}

bool fleet_is_superseded(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    const bool superseded = fleet->superseded;
    pthread_mutex_unlock(&fleet->lock);
    return superseded;
}

uint64_t fleet_next_serial(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    const uint64_t serial = ++fleet->serial;
    pthread_mutex_unlock(&fleet->lock);
    return serial;
}
