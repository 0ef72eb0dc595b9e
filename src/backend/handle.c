/* The descriptors open on one backend, and which of them hold writes that are not yet synced.
 * Closing can hang too, so descriptors are set aside here for a worker to close. */
#include "fleet.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum {
    MAX_OPEN_FILES = 48,
};

struct handle *handle_new(int root, const struct disk_facts *facts)
{
    struct handle *handle = g_new0(struct handle, 1);
    handle->root = root;
    handle->facts = *facts;
    handle->references = 1;
    return handle;
}

static void set_aside(struct backend *backend, int fd)
{
    g_array_append_val(backend->unwanted, fd);
    if (backend->workers == 0 || backend->idle > 0)
        backend_wake_worker(backend);
}

static void drop_file(struct backend *backend, struct handle *handle, struct open_file *file)
{
    g_queue_remove(&handle->files, file);
    set_aside(backend, file->fd);
    g_free(file);
}

void handle_unref(struct backend *backend, struct handle *handle)
{
    if (--handle->references > 0)
        return;
    while (handle->files.head)
        drop_file(backend, handle, handle->files.head->data);
    set_aside(backend, handle->root);
    g_free(handle);
}

static bool is_dirty(const struct open_file *file)
{
    return file->writes > file->writes_synced && !file->retired;
}

bool handle_is_dirty(const struct handle *handle)
{
    for (const GList *link = handle->files.head; link; link = link->next)
        if (is_dirty(link->data))
            return true;
    return false;
}

void backend_detach(struct backend *backend)
{
    struct handle *handle = g_steal_pointer(&backend->handle);
    if (handle) {
        backend->health.lost_writes += handle_is_dirty(handle);
        handle_unref(backend, handle);
    }
}

static bool is_named(const struct open_file *file, struct file_name name)
{
    return file->name.serial == name.serial && file->name.kind == name.kind;
}

struct open_file *handle_find(struct handle *handle, struct file_name name, int flags)
{
    for (GList *link = handle->files.head; link; link = link->next) {
        struct open_file *file = link->data;
        if (is_named(file, name) && file->flags == (flags & ~O_CREAT) && !file->retired) {
            g_queue_unlink(&handle->files, link);
            g_queue_push_head_link(&handle->files, link);
            file->users++;
            return file;
        }
    }
    return NULL;
}

static void close_surplus(struct backend *backend, struct handle *handle)
{
    for (GList *link = handle->files.tail; link && handle->files.length > MAX_OPEN_FILES;) {
        struct open_file *file = link->data;
        link = link->prev;
        if (file->users == 0 && !is_dirty(file))
            drop_file(backend, handle, file);
    }
}

/* A folder that has gone is made again, but only beside a label. */
static int open_in_folder(int root, struct file_name name, int flags)
{
    const struct file_path path = file_path(name);
    struct label label;
    flags |= O_CLOEXEC | O_NOFOLLOW;
    int fd = openat(root, path.text, flags, 0600);
    if (fd < 0 && errno == ENOENT && (flags & O_CREAT) && !disk_read_label(root, &label, NULL) &&
        !disk_make_folder(root, name.kind))
        fd = openat(root, path.text, flags, 0600);
    return fd < 0 ? last_errno() : fd;
}

int handle_open(struct backend *backend, struct handle *handle, struct file_name name, int flags,
                struct open_file **file)
{
    *file = handle_find(handle, name, flags);
    if (*file)
        return 0;

    pthread_mutex_unlock(&backend->fleet->lock);
    const int fd = open_in_folder(handle->root, name, flags);
    pthread_mutex_lock(&backend->fleet->lock);
    if (fd < 0)
        return fd;

    *file = g_new(struct open_file, 1);
    **file = (struct open_file){.name = name, .flags = flags & ~O_CREAT, .fd = fd, .users = 1};
    g_queue_push_head(&handle->files, *file);
    close_surplus(backend, handle);
    return 0;
}

void handle_done(struct backend *backend, struct handle *handle, struct open_file *file)
{
    if (--file->users == 0 && file->retired)
        drop_file(backend, handle, file);
}

void handle_forget(struct backend *backend, struct handle *handle, struct file_name name)
{
    for (GList *link = handle->files.head; link;) {
        struct open_file *file = link->data;
        link = link->next;
        if (is_named(file, name)) {
            file->retired = true;
            file->users++;
            handle_done(backend, handle, file);
        }
    }
}

struct dirty_file {
    struct open_file *file;
    uint64_t writes;
};

static int sync_files(int root, const GArray *dirty, bool new_names)
{
    int rc = 0;
    for (guint i = 0; i < dirty->len; i++)
        if (fdatasync(g_array_index(dirty, struct dirty_file, i).file->fd) < 0)
            rc = last_errno();
    return rc == 0 && new_names ? disk_sync_folder(root, disk_folder(FILE_SEGMENT)) : rc;
}

int handle_sync(struct backend *backend, struct handle *handle)
{
    g_autoptr(GArray) dirty = g_array_new(FALSE, FALSE, sizeof(struct dirty_file));
    bool new_names = false;
    for (const GList *link = handle->files.head; link; link = link->next) {
        struct open_file *file = link->data;
        if (is_dirty(file)) {
            const struct dirty_file entry = {file, file->writes};
            g_array_append_val(dirty, entry);
            file->users++;
            new_names |= !file->name_synced;
        }
    }

    pthread_mutex_unlock(&backend->fleet->lock);
    const int rc = sync_files(handle->root, dirty, new_names);
    pthread_mutex_lock(&backend->fleet->lock);

    /* After a failure the kernel calls those pages clean, and a second sync would prove nothing. */
    backend->health.lost_writes += rc < 0 && handle == backend->handle;
    for (guint i = 0; i < dirty->len; i++) {
        const struct dirty_file *entry = &g_array_index(dirty, struct dirty_file, i);
        entry->file->writes_synced = entry->writes;
        entry->file->name_synced |= rc == 0;
        handle_done(backend, handle, entry->file);
    }
    return rc;
}
