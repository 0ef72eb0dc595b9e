/* Checks the directory that a pool is to be mounted on. */
#include "corefs/mount.h"

#include "corefs/path.h"

#include <errno.h>
#include <stdlib.h>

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

int mountpoint_check(const char *mountpoint, const char *pool, struct error *err)
{
    if (path_below(pool, mountpoint))
        return error_set(err, -EINVAL, "mountpoint %s would hide the pool %s; mount it elsewhere",
                         mountpoint, pool);
    g_autoptr(GArray) backends = store_peek_backends(pool);
    for (guint i = 0; backends && i < backends->len; i++) {
        const struct backend_record *backend = &g_array_index(backends, struct backend_record, i);
        const bool overlaps =
            path_below(backend->path, mountpoint) || path_below(mountpoint, backend->path);
        if (overlaps && backend->role != ROLE_REPLACED)
            return error_set(err, -EINVAL,
                             "mountpoint %s would hide files of the backend %s; mount it elsewhere",
                             mountpoint, backend->path);
    }
    return 0;
}
