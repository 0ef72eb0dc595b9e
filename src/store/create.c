/* Makes a new pool. Everything is checked before anything is written, and a failure after that is
 * undone. */
#include "directory.h"

#include "corefs/path.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int vet_request(const struct new_pool *request, struct error *err)
{
    const int rc = code_check(request->code, err);
    if (rc < 0)
        return rc;
    if (request->block_size < MIN_BLOCK_SIZE || request->block_size > MAX_BLOCK_SIZE ||
        request->block_size % PAGE_BYTES != 0)
        return error_set(err, -EINVAL,
                         "the block size must be a multiple of 4 KiB, from 4 KiB to 64 MiB");
    if (request->count > MAX_BACKENDS)
        return error_set(err, -EINVAL, "a pool has at most %d backends", MAX_BACKENDS);
    return 0;
}

static int list_backends(const struct new_pool *request, GArray *records, struct error *err)
{
    g_autoptr(GArray) others = g_array_new(FALSE, FALSE, sizeof(struct directory_facts));
    for (size_t i = 0; i < request->count; i++) {
        const struct new_backend *backend = &request->backends[i];
        struct directory_facts facts;
        int rc = store_vet_domain(backend->domain, err);
        if (rc == 0)
            rc = directory_inspect(backend->path, DEFAULT_IO_DEADLINE_MS, &facts, err);
        if (rc == 0)
            rc = store_vet_backend(&facts, others, request->shared_devices, err);
        if (rc < 0)
            return rc;
        struct backend_record record = {
            .id = (backend_id)i, .uuid = uuid_new(), .heir = NO_BACKEND, .position = (unsigned)i};
        g_strlcpy(record.path, facts.path, sizeof record.path);
        g_strlcpy(record.domain, backend->domain ? backend->domain : "", sizeof record.domain);
        g_array_append_val(records, record);
        g_array_append_val(others, facts);
    }
    return store_vet_spread(records, request->code, err);
}

static int vet_pool_directory(const char *pool, const GArray *records, struct error *err)
{
    g_autofree char *file = g_build_filename(pool, DATABASE_FILE, NULL);
    g_autofree char *path = realpath(pool, NULL);
    bool empty = true;
    if (access(file, F_OK) == 0)
        return error_set(err, -EEXIST, "pool %s: it exists already; choose another directory",
                         pool);
    if (path_is_empty(pool, &empty) == 0 && !empty)
        return error_set(err, -ENOTEMPTY,
                         "pool %s: the directory is not empty; choose a new or empty one", pool);
    for (guint i = 0; path && i < records->len; i++) {
        const char *backend = g_array_index(records, struct backend_record, i).path;
        if (path_below(path, backend))
            return error_set(err, -EINVAL,
                             "pool %s: it is inside the backend %s; keep it on a disk of its own",
                             pool, backend);
    }
    return 0;
}

static int first_commit(const char *file, const struct pool_settings *settings,
                        const GArray *records, struct error *err)
{
    struct meta *meta = NULL;
    int rc = meta_create(file, settings, &meta, err);
    if (rc < 0)
        return rc;
    struct inode root = {.parent = ROOT_INODE,
                         .mode = S_IFDIR | 0755,
                         .uid = geteuid(),
                         .gid = getegid(),
                         .links = 2};
    clock_gettime(CLOCK_REALTIME, &root.ctime);
    root.atime = root.mtime = root.ctime;
    meta_lock(meta);
    inode_add(meta, &root, NULL);
    meta_set_counter(meta, COUNTER_CREATED, (uint64_t)root.ctime.tv_sec);
    for (guint i = 0; i < records->len; i++)
        backend_put(meta, &g_array_index(records, struct backend_record, i));
    (void)meta_unlock(meta, NULL);
    return commit_and_close(meta, DEFAULT_IO_DEADLINE_MS, err);
}

static int build(const char *pool, const struct new_pool *request, const GArray *records,
                 struct error *err)
{
    const struct pool_settings settings = {uuid_new(), request->code, request->block_size,
                                           request->shared_devices};
    const struct backend_record *all = &g_array_index(records, struct backend_record, 0);
    g_autofree char *file = g_build_filename(pool, DATABASE_FILE, NULL);
    int rc = 0;
    guint labelled = 0;
    for (; rc == 0 && labelled < records->len; labelled += rc == 0)
        rc = directory_label(all[labelled].path, &(struct label){settings.uuid, all[labelled].uuid},
                             err);
    if (rc == 0)
        rc = first_commit(file, &settings, records, err);
    if (rc == 0)
        rc = pool_directory_sync(pool, err);
    if (rc < 0) {
        meta_delete(file);
        for (guint i = 0; i < labelled; i++)
            (void)directory_unlabel(all[i].path, NULL);
    }
    return rc;
}

int store_create(const char *pool, const struct new_pool *request, struct error *err)
{
    g_autoptr(GArray) records = g_array_new(FALSE, FALSE, sizeof(struct backend_record));
    int rc = vet_request(request, err);
    if (rc == 0)
        rc = vet_pool_directory(pool, records, err);
    if (rc == 0)
        rc = list_backends(request, records, err);
    if (rc < 0)
        return rc;

    g_autoptr(GPtrArray) made = g_ptr_array_new_with_free_func(g_free);
    rc = pool_directory_make(pool, made, err);
    if (rc == 0)
        rc = vet_pool_directory(pool, records, err);
    if (rc == 0)
        rc = build(pool, request, records, err);
    if (rc < 0)
        pool_directory_unmake(made);
    return rc;
}
