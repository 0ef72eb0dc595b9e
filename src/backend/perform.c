/* Carries out each kind of request, and decides whether a failure is the file's or the backend's.
 */
#include "fleet.h"

#include "corefs/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    MEASURE_GAP_MS = 200,
    PROMPT_MS = 50, /* a backend with a call older than this is not read on the caller's thread */
    MAX_PROMPT_READ = 256 << 10,
};

static void measure(struct backend *backend, const struct handle *handle)
{
    struct disk_facts facts;
    backend->measured_at = clock_ms();
    pthread_mutex_unlock(&backend->fleet->lock);
    const int rc = disk_measure(handle->root, &facts);
    pthread_mutex_lock(&backend->fleet->lock);
    if (rc == 0 && handle == backend->handle)
        backend_take_measure(backend, &facts);
}

static int check_stamp(struct backend *backend, const struct handle *handle)
{
    struct stamp stamp;
    pthread_mutex_unlock(&backend->fleet->lock);
    const bool found = disk_read_stamp(handle->root, &stamp);
    pthread_mutex_lock(&backend->fleet->lock);
    if (found)
        fleet_see_stamp(backend, &stamp);
    return backend->fleet->superseded ? -ESTALE : 0;
}

/* The part of a record that found room is taken back, or it would keep that room for good. */
static int append(int root, int fd, const struct io_request *request)
{
    const struct span *span = &request->span;
    int rc = disk_write(fd, span->data, span->length, request->offset);
    if (rc == 0 && fdatasync(fd) < 0)
        rc = last_errno();
    if (disk_is_full(rc) && span->length > 0)
        return ftruncate(fd, (off_t)request->offset) < 0 ? last_errno() : rc;
    if (rc == 0 && request->offset == 0)
        rc = disk_sync_folder(root, disk_folder(request->file.kind));
    return rc;
}

static int move_bytes(int root, int fd, const struct io_request *request)
{
    const struct span *span = &request->span;
    if (request->kind == IO_READ)
        return disk_read(fd, span->data, span->length, request->offset);
    if (request->kind == IO_WRITE)
        return disk_write(fd, span->data, span->length, request->offset);
    return append(root, fd, request);
}

static int transfer_with(const struct op *op, struct handle *handle, int flags)
{
    struct backend *backend = op->backend;
    struct open_file *file = NULL;
    int rc = handle_open(backend, handle, op->request.file, flags, &file);
    if (rc < 0)
        return rc;
    pthread_mutex_unlock(&backend->fleet->lock);
    rc = move_bytes(handle->root, file->fd, &op->request);
    pthread_mutex_lock(&backend->fleet->lock);
    file->writes += rc == 0 && op->request.kind == IO_WRITE;
    handle_done(backend, handle, file);
    return rc;
}

static int transfer(const struct op *op, struct handle *handle)
{
    const struct io_request *request = &op->request;
    int flags = request->kind == IO_READ ? O_RDONLY : O_WRONLY;
    if (request->kind == IO_WRITE || (request->kind == IO_APPEND && request->offset == 0))
        flags |= O_CREAT;
    if (request->direct && !op->backend->no_direct) {
        const int rc = transfer_with(op, handle, flags | O_DIRECT);
        if (rc != -EINVAL)
            return rc;
        op->backend->no_direct = true;
    }
    return transfer_with(op, handle, flags);
}

static int perform_read(const struct op *op, struct handle *handle)
{
    struct backend *backend = op->backend;
    const int rc = transfer(op, handle);
    if (rc == 0) {
        backend->health.bytes_read += op->request.span.length;
        return 0;
    }
    backend_probe(op);
    backend->health.read_errors += backend_is_readable(backend->health.state);
    return backend_is_readable(backend->health.state) ? rc : -ENODEV;
}

/* The room may be missed at the file's creation, the write or the sync, so all are done again. */
static int transfer_into_reserve(const struct op *op, struct handle *handle)
{
    pthread_mutex_t *lock = &op->backend->fleet->lock;
    pthread_mutex_unlock(lock);
    const bool spent = disk_spend_reserve(handle->root);
    pthread_mutex_lock(lock);
    const int rc = spent ? transfer(op, handle) : -ENOSPC;
    if (spent && disk_is_full(rc)) {
        pthread_mutex_unlock(lock);
        (void)disk_keep_reserve(handle->root);
        pthread_mutex_lock(lock);
    }
    return rc;
}

static int write_failed(const struct op *op, const char *action, int rc)
{
    if (op->fenced)
        return -ENODEV;
    backend_refuse_writes(op->backend, action, rc);
    backend_probe_soon(op->backend);
    return -ENODEV;
}

static int perform_write(const struct op *op, struct handle *handle)
{
    struct backend *backend = op->backend;
    struct backend_health *health = &backend->health;
    int rc = transfer(op, handle);
    if (disk_is_full(rc) && op->request.file.kind == FILE_LOG && op->request.span.length > 0)
        rc = transfer_into_reserve(op, handle);
    health->lost_writes += rc < 0 && op->request.kind == IO_WRITE && handle == backend->handle &&
                           handle->facts.defers_errors;
    if (disk_is_full(rc)) {
        measure(backend, handle);
        backend_refuse_room(backend);
        return -ENOSPC;
    }
    if (rc < 0)
        return write_failed(op, "write", rc);
    if (handle != backend->handle)
        return -ENODEV;

    /* Backends on one filesystem are written alike, so each counts the others' writes too. */
    health->bytes_written += op->request.span.length;
    health->free -= MIN(health->free, op->request.span.length * backend->sharers);
    if (clock_ms() >= backend->measured_at + MEASURE_GAP_MS)
        measure(backend, handle);
    return op->request.kind == IO_APPEND ? check_stamp(backend, handle) : 0;
}

static void close_unwanted(struct backend *backend)
{
    g_autoptr(GArray) unwanted = backend->unwanted;
    backend->unwanted = g_array_new(FALSE, FALSE, sizeof(int));
    pthread_mutex_unlock(&backend->fleet->lock);
    for (guint i = 0; i < unwanted->len; i++)
        close(g_array_index(unwanted, int, i));
    pthread_mutex_lock(&backend->fleet->lock);
}

static int perform_remove(const struct op *op, struct handle *handle)
{
    struct backend *backend = op->backend;
    int rc = check_stamp(backend, handle);
    if (rc < 0)
        return rc;
    handle_forget(backend, handle, op->request.file);
    close_unwanted(backend);

    pthread_mutex_unlock(&backend->fleet->lock);
    if (unlinkat(handle->root, file_path(op->request.file).text, 0) == 0)
        (void)disk_keep_reserve(handle->root);
    else if (errno != ENOENT)
        rc = last_errno();
    pthread_mutex_lock(&backend->fleet->lock);

    if (rc < 0)
        return write_failed(op, "remove a file", rc);
    measure(backend, handle);
    return 0;
}

static int perform_unlabel(const struct op *op, const struct handle *handle)
{
    struct backend *backend = op->backend;
    backend_set_state(backend, BACKEND_ABSENT, "");
    pthread_mutex_unlock(&backend->fleet->lock);
    const int rc = disk_unlabel(handle->root);
    pthread_mutex_lock(&backend->fleet->lock);
    return rc;
}

static int perform_list(struct op *op, const struct handle *handle)
{
    GArray *listing = g_array_new(FALSE, FALSE, sizeof(struct file_entry));
    pthread_mutex_unlock(&op->backend->fleet->lock);
    const int rc = disk_list(handle->root, op->request.file.kind, listing);
    pthread_mutex_lock(&op->backend->fleet->lock);
    op->listing = listing;
    return rc;
}

/* This works on whatever is open, even if the path no longer leads there. */
static int perform_sync(const struct op *op)
{
    struct backend *backend = op->backend;
    struct handle *handle = backend->handle;
    if (!handle)
        return 0;
    handle->references++;
    const bool has_work = handle_is_dirty(handle);
    const int rc = has_work ? handle_sync(backend, handle) : 0;
    if (has_work && op->kind == OP_REQUEST)
        (void)check_stamp(backend, handle);
    if (op->kind == OP_RELEASE && handle == backend->handle && handle->references == 2 &&
        !handle_is_dirty(handle))
        backend_detach(backend);
    handle_unref(backend, handle);
    if (op->kind == OP_RELEASE)
        close_unwanted(backend);
    return rc < 0 ? write_failed(op, "sync", rc) : 0;
}

static int perform_attached(struct op *op, struct handle *handle)
{
    const struct backend *backend = op->backend;
    if (op->request.kind == IO_READ)
        return perform_read(op, handle);
    if (op->request.kind == IO_LIST)
        return perform_list(op, handle);
    if (backend->fleet->superseded)
        return -ESTALE;
    if (!backend->fleet->claimed || backend->health.state != BACKEND_ONLINE)
        return -ENODEV;
    if (op->request.kind == IO_UNLABEL)
        return perform_unlabel(op, handle);
    return op->request.kind == IO_REMOVE ? perform_remove(op, handle) : perform_write(op, handle);
}

static int perform_request(struct op *op)
{
    struct backend *backend = op->backend;
    if (op->request.kind == IO_SYNC)
        return perform_sync(op);
    struct handle *handle = backend_attach(op);
    if (!handle)
        return -ENODEV;
    const int rc = perform_attached(op, handle);
    backend->used_at = clock_ms();
    handle_unref(backend, handle);
    if (rc < 0 || !op->request.then_sync || op->fenced)
        return rc;
    batch_report(op, 0);
    return perform_sync(op);
}

int op_perform(struct op *op)
{
    switch (op->kind) {
    case OP_REQUEST:
        return perform_request(op);
    case OP_RELEASE:
        return perform_sync(op);
    case OP_PROBE:
        backend_probe(op);
        break;
    case OP_TIDY:
        close_unwanted(op->backend);
        break;
    }
    return 0;
}

/* Handing a read to a worker costs more than the read does when the bytes are in memory. With
 * RWF_NOWAIT the kernel says so instead of waiting; network and FUSE filesystems refuse the flag.
 */
int read_without_waiting(struct backend *backend, const struct io_request *request)
{
    struct handle *handle = backend->handle;
    const struct op *oldest = g_queue_peek_head(&backend->running);
    const int64_t now = clock_ms();
    if (!handle || backend->no_nowait || request->direct ||
        request->span.length > MAX_PROMPT_READ || (oldest && now > oldest->started + PROMPT_MS))
        return -EOPNOTSUPP;
    struct open_file *file = handle_find(handle, request->file, O_RDONLY);
    if (!file)
        return -EOPNOTSUPP;
    handle->references++;
    backend->used_at = now;

    const struct iovec vector = {request->span.data, request->span.length};
    pthread_mutex_unlock(&backend->fleet->lock);
    const ssize_t got = preadv2(file->fd, &vector, 1, (off_t)request->offset, RWF_NOWAIT);
    const bool refused = got < 0 && errno != EAGAIN;
    pthread_mutex_lock(&backend->fleet->lock);

    backend->no_nowait |= refused;
    handle_done(backend, handle, file);
    handle_unref(backend, handle);
    if (got != (ssize_t)request->span.length)
        return refused || got == 0 ? -EOPNOTSUPP : -EAGAIN;
    backend->health.bytes_read += request->span.length;
    return 0;
}
