/* The POOL directory, and a database's first commit. */
#include "directory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

int pool_directory_make(const char *pool, GPtrArray *made, struct error *err)
{
    g_autofree char *path = g_canonicalize_filename(pool, NULL);
    if (g_file_test(pool, G_FILE_TEST_IS_DIR))
        return 0;
    for (size_t end = 1; path[end - 1]; end++) {
        if (path[end] != '/' && path[end] != '\0')
            continue;
        g_autofree char *part = g_strndup(path, end);
        const int rc = mkdir(part, path[end] ? 0755 : 0700) < 0 ? last_errno() : 0;
        if (rc == 0)
            g_ptr_array_add(made, g_steal_pointer(&part));
        else if (!g_file_test(part, G_FILE_TEST_IS_DIR))
            return error_sys(err, rc == -EEXIST ? -ENOTDIR : rc, "pool %s: make %s", pool, part);
    }
    return 0;
}

void pool_directory_unmake(const GPtrArray *made)
{
    for (guint i = made->len; i > 0; i--)
        (void)rmdir(made->pdata[i - 1]);
}

static int sync_directory(const char *path)
{
    const int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const int rc = fd < 0 || fsync(fd) < 0 ? last_errno() : 0;
    if (fd >= 0)
        close(fd);
    return rc;
}

/* A parent that its user cannot read was not made here. */
int pool_directory_sync(const char *pool, struct error *err)
{
    g_autofree char *parent = g_build_filename(pool, "..", NULL);
    (void)sync_directory(parent);
    const int rc = sync_directory(pool);
    return rc < 0 ? error_sys(err, rc, "pool %s: sync", pool) : 0;
}

int commit_and_close(struct meta *meta, int64_t io_deadline_ms, struct error *err)
{
    const struct store_options options = {.writable = true, .io_deadline_ms = io_deadline_ms};
    struct store *store = NULL;
    int rc = store_start(meta, &options, &store, err);
    if (rc < 0)
        return rc;
    rc = journal_is_writable(store->journal)
             ? store_commit(store, err)
             : error_set(err, -ESTALE, "newer commits may be on the backends that are missing");
    if (rc == 0 && meta_is_full(meta))
        rc = error_sys(err, -ENOSPC, "write the database");
    if (rc == 0 && journal_snapshot_is_due(store->journal, false))
        (void)journal_snapshot(store->journal, NULL);
    (void)store_close(store, NULL);
    return rc;
}
