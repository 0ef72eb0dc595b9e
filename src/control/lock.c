/* The pool's lock is flock(2) on the directory itself. So it needs no room on a full disk, cannot
 * be deleted from under its holder, and ends with the process. */
#include "lock.h"

#include "remote.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    FIRST_PAUSE_US = 1000,
    LONGEST_PAUSE_US = 100000,
    SILENT_WAIT_MS = 5000,
};

struct pool_lock {
    int directory;
};

/* The pool that is mounted on `path`, or NULL. */
static char *pool_mounted_on(const char *path)
{
    char real[PATH_MAX];
    FILE *table = realpath(path, real) ? setmntent("/proc/self/mounts", "re") : NULL;
    if (!table)
        return NULL;
    const struct mntent *entry = getmntent(table);
    while (entry &&
           (strcmp(entry->mnt_type, "fuse.corefs") != 0 || strcmp(entry->mnt_dir, real) != 0))
        entry = getmntent(table);
    char *pool = entry ? g_strdup(entry->mnt_fsname) : NULL;
    endmntent(table);
    return pool;
}

static int no_pool(const char *pool, const char *cause, struct error *err)
{
    g_autofree char *meant = pool_mounted_on(pool);
    if (meant)
        return error_set(err, -ENOENT, "%s is a mountpoint; give its pool, %s", pool, meant);
    return error_set(err, -ENOENT,
                     "%s is not a pool: %s; give the POOL that corefs-mkfs made or, if its "
                     "database is lost, run: corefs-fsck --recover POOL BACKEND...",
                     pool, cause);
}

static int open_pool(const char *pool, struct error *err)
{
    const int directory = open(pool, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory >= 0)
        return directory;
    const int rc = last_errno();
    if (rc == -ENOENT || rc == -ENOTDIR)
        return no_pool(pool, rc == -ENOENT ? "it does not exist" : "it is no directory", err);
    if (rc == -EACCES)
        return error_set(err, rc, "pool %s: %s; run this as its owner or as root", pool,
                         g_strerror(-rc));
    return error_sys(err, rc, "pool %s", pool);
}

static int take_or_ask(const char *pool, const struct request *request, struct reply *reply,
                       struct pool_lock **lock, struct error *err)
{
    const int directory = open_pool(pool, err);
    if (directory < 0)
        return directory;
    int64_t tell_at = clock_ms() + SILENT_WAIT_MS;
    int rc = -EAGAIN;
    for (gulong pause = FIRST_PAUSE_US; rc == -EAGAIN; pause = MIN(2 * pause, LONGEST_PAUSE_US)) {
        if (flock(directory, LOCK_EX | LOCK_NB) == 0) {
            *lock = g_memdup2(&(struct pool_lock){directory}, sizeof **lock);
            return 0;
        }
        rc = last_errno();
        rc = rc == -EWOULDBLOCK ? remote_ask(directory, request, reply, err)
                                : error_sys(err, rc, "lock the pool %s", pool);
        if (rc != -EAGAIN)
            break;
        if (clock_ms() >= tell_at) {
            log_event(LEVEL_WARNING, "waiting for another process to finish with %s", pool);
            tell_at = NEVER;
        }
        g_usleep(pause);
    }
    (void)close(directory);
    return rc;
}

static int need_database(const char *pool, struct pool_lock **lock, struct error *err)
{
    if (!*lock || faccessat((*lock)->directory, "corefs.db", F_OK, 0) == 0 || errno != ENOENT)
        return 0;
    pool_lock_release(lock);
    return no_pool(pool, "it holds no corefs.db", err);
}

int pool_lock_take_or_ask(const char *pool, const struct request *request, struct reply *reply,
                          struct pool_lock **lock, struct error *err)
{
    *lock = NULL;
    const int rc = take_or_ask(pool, request, reply, lock, err);
    return rc < 0 ? rc : need_database(pool, lock, err);
}

int pool_lock_take_bare(const char *pool, struct pool_lock **lock, struct error *err)
{
    AUTO(reply_release) struct reply reply = reply_new();
    *lock = NULL;
    const struct request request = {.operation = OP_MOUNTPOINT};
    const int rc = take_or_ask(pool, &request, &reply, lock, err);
    if (rc < 0 || *lock)
        return rc;
    return error_set(err, -EBUSY, "pool %s is already mounted on %s; unmount it first", pool,
                     reply.output->str);
}

int pool_lock_take(const char *pool, struct pool_lock **lock, struct error *err)
{
    const int rc = pool_lock_take_bare(pool, lock, err);
    return rc < 0 ? rc : need_database(pool, lock, err);
}

void pool_lock_release(struct pool_lock **lock)
{
    if (*lock)
        (void)close((*lock)->directory);
    g_clear_pointer(lock, g_free);
}
