/* Notices lost and returning backends without touching the healthy ones: it sleeps on the mount
 * table and on inotify, neither of which keeps a filesystem busy or a disk awake. */
#include "fleet.h"

#include "corefs/clock.h"
#include "corefs/log.h"
#include "corefs/path.h"

#include <fcntl.h>
#include <mntent.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#define MOUNT_TABLE "/proc/self/mounts"

enum {
    RETRY_MS = 1000,
    MAX_STUCK = 24, /* threads written off on one backend before it is left alone */
};

struct monitor {
    pthread_t thread;
    int wake, mounts;
    bool stopping;
    int64_t retried_at;
};

int monitor_add_watch(int inotify, const char *path)
{
    return inotify_add_watch(inotify, path,
                             IN_DELETE_SELF | IN_MOVE_SELF | IN_DELETE | IN_MOVE | IN_ATTRIB |
                                 IN_CLOSE_WRITE | IN_ONLYDIR);
}

void monitor_wake(struct fleet *fleet)
{
    if (fleet->monitor)
        (void)eventfd_write(fleet->monitor->wake, 1);
}

/* Only backends whose own mounts changed are probed: a probe of any other would keep it busy just
 * when the operator may be unmounting that one too. */
static void compare_mounts(struct fleet *fleet, bool probe)
{
    FILE *table = setmntent(MOUNT_TABLE, "re");
    if (!table)
        return;
    unsigned hashes[BACKEND_SLOTS] = {0};
    char line[3 * PATH_MAX];
    struct mntent mount;
    while (getmntent_r(table, &mount, line, sizeof line)) {
        const unsigned hash =
            g_str_hash(mount.mnt_fsname) ^ g_str_hash(mount.mnt_dir) ^ g_str_hash(mount.mnt_opts);
        pthread_mutex_lock(&fleet->lock);
        EACH_BACKEND(id)
            if (fleet->slots[id] && path_below(fleet->slots[id]->text.path, mount.mnt_dir))
                hashes[id] = hashes[id] * 31 + hash;
        pthread_mutex_unlock(&fleet->lock);
    }
    endmntent(table);

    pthread_mutex_lock(&fleet->lock);
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        if (!backend || backend->mounts == hashes[id])
            continue;
        backend->mounts = hashes[id];
        backend->retry_at = 0;
        if (probe && backend->stuck < MAX_STUCK)
            backend_probe_soon(backend);
    }
    pthread_mutex_unlock(&fleet->lock);
}

static void read_events(struct fleet *fleet)
{
    _Alignas(struct inotify_event) char events[4096];
    const ssize_t length = read(fleet->inotify, events, sizeof events);
    pthread_mutex_lock(&fleet->lock);
    for (ssize_t at = 0; at < length;) {
        const struct inotify_event *event = (const struct inotify_event *)(events + at);
        at += (ssize_t)(sizeof *event + event->len);
        if (event->len > 0 && strcmp(event->name, LABEL_FILE) != 0)
            continue;
        EACH_BACKEND(id) {
            struct backend *backend = fleet->slots[id];
            if (backend && backend->stuck == 0 &&
                (backend->watch == event->wd || (event->mask & IN_Q_OVERFLOW)))
                backend_probe_soon(backend);
        }
    }
    pthread_mutex_unlock(&fleet->lock);
}

/* Fences and retries. Returns how long to sleep: for ever when all is well and quiet. */
static int tend(struct fleet *fleet)
{
    const int64_t now = clock_ms();
    const bool retry = now >= fleet->monitor->retried_at + RETRY_MS;
    if (retry)
        fleet->monitor->retried_at = now;
    fleet_enforce_deadline(fleet);

    bool watchful = false;
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        if (!backend)
            continue;
        const enum backend_state state = backend->health.state;
        const bool unwell = backend->stuck == 0 && state != BACKEND_ONLINE &&
                            state != BACKEND_OFFLINE && state != BACKEND_ABSENT;
        if (unwell && retry && backend->running.length == 0)
            backend_probe_soon(backend);
        watchful |= unwell || backend->running.length > 0 || backend->queued.length > 0;
    }
    return watchful ? RETRY_MS / 2 : -1;
}

static void *watch(void *argument)
{
    struct fleet *fleet = argument;
    pthread_mutex_lock(&fleet->lock);
    const struct monitor *monitor = fleet->monitor;
    while (!monitor->stopping) {
        const int timeout = tend(fleet);
        pthread_mutex_unlock(&fleet->lock);

        struct pollfd sources[] = {
            {.fd = monitor->wake, .events = POLLIN},
            {.fd = monitor->mounts, .events = POLLPRI},
            {.fd = fleet->inotify, .events = POLLIN},
        };
        eventfd_t count = 0;
        (void)poll(sources, G_N_ELEMENTS(sources), timeout);
        if (sources[0].revents)
            (void)eventfd_read(monitor->wake, &count);
        if (sources[1].revents)
            compare_mounts(fleet, true);
        if (sources[2].revents)
            read_events(fleet);
        pthread_mutex_lock(&fleet->lock);
    }
    pthread_mutex_unlock(&fleet->lock);
    return NULL;
}

void fleet_watch(struct fleet *fleet)
{
    struct monitor *monitor = g_new0(struct monitor, 1);
    monitor->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (monitor->wake < 0)
        g_error("cannot make an eventfd: %s", g_strerror(-last_errno()));
    monitor->mounts = open(MOUNT_TABLE, O_RDONLY | O_CLOEXEC);
    monitor->retried_at = clock_ms();
    const int inotify = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    if (monitor->mounts < 0 || inotify < 0)
        log_event(LEVEL_WARNING,
                  "cannot watch the backends: a loss may show only at their next use");
    compare_mounts(fleet, false);

    pthread_mutex_lock(&fleet->lock);
    fleet->inotify = inotify;
    fleet->monitor = monitor;
    monitor->thread = thread_start("monitor", watch, fleet);
    pthread_mutex_unlock(&fleet->lock);
}

void monitor_stop(struct fleet *fleet)
{
    struct monitor *monitor = fleet->monitor;
    if (!monitor)
        return;
    pthread_mutex_lock(&fleet->lock);
    monitor->stopping = true;
    monitor_wake(fleet);
    pthread_mutex_unlock(&fleet->lock);
    pthread_join(monitor->thread, NULL);

    pthread_mutex_lock(&fleet->lock);
    fleet->monitor = NULL;
    pthread_mutex_unlock(&fleet->lock);
    close(monitor->wake);
    close_descriptor(&monitor->mounts);
    g_free(monitor);
}
