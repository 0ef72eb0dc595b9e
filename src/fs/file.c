/* Reading and writing the bytes of a file. */
#include "corefs/clock.h"
#include "corefs/log.h"
#include "node.h"
#include "writeback.h"

enum {
    COMPLAINT_INTERVAL_MS = 10000,
};

static void complain(struct fs *fs, inode_id id, const struct error *err)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    meta_lock(fs->meta);
    const bool due = clock_ms() >= fs->next_read_complaint;
    if (due) {
        fs->next_read_complaint = clock_ms() + COMPLAINT_INTERVAL_MS;
        inode_paths(fs->meta, id, paths);
    }
    (void)fs_unlock(fs, 0);
    if (due)
        log_event(LEVEL_ERROR, "read %s: %s",
                  paths->len > 0 ? (const char *)paths->pdata[0] : "a deleted file", err->text);
}

/* Cuts the patch's range to the file's size and fills it in. What else the range holds is left to
 * `read`, which stays NULL if that is nothing. */
static int begin_read(struct fs *fs, inode_id id, struct patch *patch, struct file_read **read)
{
    struct inode file;
    const int rc = node_load_file(fs, id, &file);
    if (rc < 0)
        return rc;
    node_accessed(fs, &file);
    patch->length = MIN(patch->length, file.size - MIN(file.size, patch->offset));
    writeback_read(fs->writeback, id, patch);
    if (patch->length > 0 && !patch_covers_all(patch)) {
        struct node *node = node_find(fs, id);
        *read = file_read_begin(fs->store, id, patch->offset, patch->length,
                                node ? &node->stream : NULL);
    }
    return 0;
}

int fs_read(struct fs *fs, inode_id id, uint64_t offset, size_t length, GArray *spans)
{
    AUTO(patch_release) struct patch patch = {.offset = offset, .length = length};
    struct file_read *read = NULL;
    meta_lock(fs->meta);
    int rc = fs_unlock(fs, begin_read(fs, id, &patch, &read));

    struct error err;
    if (read && file_read_finish(read, spans, &err) < 0) {
        complain(fs, id, &err);
        rc = -EIO;
    }
    if (rc < 0 || !patch.data)
        return rc;

    AUTO(buffer_release)
    struct buffer *bytes = read ? buffer_new(patch.length) : buffer_ref(patch.data);
    if (read) {
        spans_copy(spans, bytes->data);
        patch_apply(&patch, bytes->data);
        g_array_set_size(spans, 0);
    }
    spans_add(spans, bytes, bytes->data, patch.length);
    return 0;
}

/* Takes bytes from the start of `rest`, or yields. */
static int write_some(struct fs *fs, inode_id id, struct incoming *rest)
{
    struct inode file;
    int rc = fs_admit(fs, rest->length);
    if (rc == 0)
        rc = node_load_file(fs, id, &file);
    if (rc < 0)
        return rc;
    const size_t taken = writeback_take(fs->writeback, &file, rest);
    *rest = (struct incoming){rest->offset + taken, rest->data + taken, rest->length - taken};
    return 0;
}

ssize_t fs_write(struct fs *fs, inode_id id, uint64_t offset, const void *data, size_t length)
{
    if (offset > MAX_FILE_SIZE || length > MAX_FILE_SIZE - offset)
        return -EFBIG;
    struct incoming rest = {offset, data, length};
    int rc = 0;
    meta_lock(fs->meta);
    while (rc == 0 && rest.length > 0)
        rc = write_some(fs, id, &rest);
    const size_t taken = length - rest.length;
    rc = fs_unlock(fs, taken > 0 ? 0 : rc);
    return rc < 0 ? rc : (ssize_t)taken;
}
