/* The pool's lock is flock(2) on the directory itself. So it needs no room on a full disk, cannot
 * be deleted from under its holder, and ends with the process. */
#include "lock.h"

#include "remote.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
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
    *lock = NULL;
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

/* Files that root wrote on the backends would be closed to the pool's owner. */
static int vet_writer(const char *pool, const struct stat *database, struct error *err)
{
    if (geteuid() != 0 || database->st_uid == 0)
        return 0;
    const struct passwd *owner = getpwuid(database->st_uid);
    g_autofree char *name =
        owner ? g_strdup(owner->pw_name) : g_strdup_printf("%u", (unsigned)database->st_uid);
    return error_set(err, -EPERM,
                     "pool %s belongs to the user %s, who could not read what root wrote; run "
                     "this as that user, or give the pool and its backends to root with chown -R",
                     pool, name);
}

enum need {
    NEED_DATABASE = 1 << 0,
    NEED_TO_WRITE = 1 << 1,
};

/* Gives the lock up again if the pool is not as needed. */
static int vet_pool(const char *pool, unsigned needs, struct pool_lock **lock, struct error *err)
{
    struct stat database;
    int rc = 0;
    if (fstatat((*lock)->directory, DATABASE_FILE, &database, 0) == 0)
        rc = needs & NEED_TO_WRITE ? vet_writer(pool, &database, err) : 0;
    else if (errno == ENOENT && (needs & NEED_DATABASE))
        rc = no_pool(pool, "it holds no " DATABASE_FILE, err);
    if (rc < 0)
        pool_lock_release(lock);
    return rc;
}

int pool_lock_take_or_ask(const char *pool, const struct request *request, struct reply *reply,
                          struct pool_lock **lock, struct error *err)
{
    const int rc = take_or_ask(pool, request, reply, lock, err);
    const bool writes = operation_has(request->operation, WRITES);
    if (rc < 0 || !*lock)
        return rc;
    return vet_pool(pool, NEED_DATABASE | (writes ? NEED_TO_WRITE : 0), lock, err);
}

static int take_unmounted(const char *pool, unsigned needs, struct pool_lock **lock,
                          struct error *err)
{
    AUTO(reply_release) struct reply reply = reply_new();
    const struct request request = {.operation = OP_MOUNTPOINT};
    const int rc = take_or_ask(pool, &request, &reply, lock, err);
    if (rc < 0)
        return rc;
    if (!*lock)
        return error_set(err, -EBUSY, "pool %s is already mounted on %s; unmount it first", pool,
                         reply.output->str);
    return vet_pool(pool, needs, lock, err);
}

int pool_lock_take_bare(const char *pool, struct pool_lock **lock, struct error *err)
{
    return take_unmounted(pool, NEED_TO_WRITE, lock, err);
}

int pool_lock_take(const char *pool, struct pool_lock **lock, struct error *err)
{
    return take_unmounted(pool, NEED_DATABASE | NEED_TO_WRITE, lock, err);
}

void pool_lock_release(struct pool_lock **lock)
{
    if (*lock)
        (void)close((*lock)->directory);
    g_clear_pointer(lock, g_free);
}
