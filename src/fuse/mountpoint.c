/* Checks the directory that a pool is to be mounted on. */
#include "corefs/mount.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int mountpoint_resolve(const char *given, char **mountpoint, struct error *err)
{
    char path[PATH_MAX];
    struct stat attributes;
    struct statvfs figures;
    /* The kernel may still have the attributes of a dead mount, but it always asks for figures. */
    if (!realpath(given, path) || stat(path, &attributes) < 0 || statvfs(path, &figures) < 0) {
        const int rc = last_errno();
        if (rc == -ENOTCONN)
            return error_set(err, rc,
                             "mountpoint %s: the daemon of an earlier mount has died; clear it "
                             "with: fusermount3 -u %s",
                             given, given);
        return error_set(err, rc, "mountpoint %s: %s; give a directory that exists", given,
                         g_strerror(-rc));
    }
    if (!S_ISDIR(attributes.st_mode))
        return error_set(err, -ENOTDIR, "mountpoint %s is not a directory; give one that is",
                         given);
    *mountpoint = g_strdup(path);
    return 0;
}

static bool is_within(const char *path, const char *directory)
{
    const size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
    return strncmp(path, directory, length) == 0 && (path[length] == '/' || !path[length]);
}

/* Opening the store would claim the backends. A database that cannot be read is left for that to
 * explain. */
static GArray *peek_at_backends(const char *pool)
{
    g_autofree char *file = g_build_filename(pool, "corefs.db", NULL);
    struct meta *meta = NULL;
    if (meta_open(file, false, &meta, NULL) < 0)
        return NULL;
    meta_lock(meta);
    GArray *backends = backends_list(meta);
    (void)meta_unlock(meta, NULL);
    meta_close(meta);
    return backends;
}

int mountpoint_check(const char *mountpoint, const char *pool, struct error *err)
{
    if (is_within(pool, mountpoint))
        return error_set(err, -EINVAL, "mountpoint %s would hide the pool %s; mount it elsewhere",
                         mountpoint, pool);
    g_autoptr(GArray) backends = peek_at_backends(pool);
    for (guint i = 0; backends && i < backends->len; i++) {
        const struct backend_record *backend = &g_array_index(backends, struct backend_record, i);
        const bool overlaps =
            is_within(backend->path, mountpoint) || is_within(mountpoint, backend->path);
        if (overlaps && backend->role != ROLE_REPLACED)
            return error_set(err, -EINVAL,
                             "mountpoint %s would hide files of the backend %s; mount it elsewhere",
                             mountpoint, backend->path);
    }
    return 0;
}
