/* Requests about the bytes of files. */
#include "corefs/log.h"
#include "requests.h"

#include <errno.h>
#include <fcntl.h>

enum {
    MAX_VECTORS = 512,  /* of one reply; the kernel's limit is twice that */
    MAX_COPY = 1 << 30, /* a reply counts in 32 bits */
};

/* ENOSYS tells the kernel to open files from now on without asking, and to keep their pages. */
static void on_open(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED,
                    struct fuse_file_info *file G_GNUC_UNUSED)
{
    reply_status(request, -ENOSYS);
}

static void reply_joined(fuse_req_t request, const GArray *spans)
{
    size_t length = 0;
    for (guint i = 0; i < spans->len; i++)
        length += g_array_index(spans, struct span, i).length;
    AUTO(buffer_release) struct buffer *joined = buffer_new(length);
    spans_copy(spans, joined->data);
    (void)fuse_reply_buf(request, (const char *)joined->data, length);
}

static void reply_in_place(fuse_req_t request, const GArray *spans)
{
    struct iovec vectors[MAX_VECTORS];
    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = &g_array_index(spans, struct span, i);
        vectors[i] = (struct iovec){span->data, span->length};
    }
    (void)fuse_reply_iov(request, vectors, (int)spans->len);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t length, off_t offset,
                    struct fuse_file_info *file G_GNUC_UNUSED)
{
    g_autoptr(GArray) spans = spans_new();
    const int rc = fs_read(fs_of(request), id_of(inode), (uint64_t)offset, length, spans);
    if (rc < 0 || spans->len == 0)
        reply_status(request, rc);
    else if (spans->len > MAX_VECTORS)
        reply_joined(request, spans);
    else
        reply_in_place(request, spans);
}

static void reply_count(fuse_req_t request, ssize_t count)
{
    if (count < 0)
        reply_status(request, (int)count);
    else
        (void)fuse_reply_write(request, (size_t)count);
}

/* All or an error: for mapped pages, the kernel takes a short count as success. */
static ssize_t write_pages(fuse_req_t request, inode_id id, uint64_t offset, const char *data,
                           size_t length)
{
    struct served *served = fuse_req_userdata(request);
    for (size_t done = 0; done < length;) {
        const ssize_t count = fs_write(served->fs, id, offset + done, data + done, length - done);
        if (count < 0) {
            if (served->refusals++ == 0)
                log_event(LEVEL_ERROR, "changes made through mmap are lost: %s",
                          g_strerror((int)-count));
            return count;
        }
        done += (size_t)count;
    }
    return (ssize_t)length;
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t length,
                     off_t offset, struct fuse_file_info *file)
{
    const inode_id id = id_of(inode);
    const ssize_t count = file->writepage
                              ? write_pages(request, id, (uint64_t)offset, data, length)
                              : fs_write(fs_of(request), id, (uint64_t)offset, data, length);
    /* The kernel follows a synced write with an fsync, unless it is direct and asynchronous. */
    const bool must_sync = count > 0 && (file->flags & O_DIRECT) && (file->flags & O_DSYNC);
    const int rc = must_sync ? fs_sync(fs_of(request), id) : 0;
    reply_count(request, rc < 0 ? rc : count);
}

static void on_fsync(fuse_req_t request, fuse_ino_t inode, int data_only G_GNUC_UNUSED,
                     struct fuse_file_info *file G_GNUC_UNUSED)
{
    reply_status(request, fs_sync(fs_of(request), id_of(inode)));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file G_GNUC_UNUSED)
{
    reply_status(request, fs_fallocate(fs_of(request), id_of(inode), mode, (uint64_t)offset,
                                       (uint64_t)length));
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *file G_GNUC_UNUSED)
{
    const off_t found = fs_seek(fs_of(request), id_of(inode), (uint64_t)offset, whence);
    if (found < 0)
        reply_status(request, (int)found);
    else
        (void)fuse_reply_lseek(request, found);
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t source, off_t source_offset,
                               struct fuse_file_info *source_file G_GNUC_UNUSED, fuse_ino_t target,
                               off_t target_offset,
                               struct fuse_file_info *target_file G_GNUC_UNUSED, size_t length,
                               int flags G_GNUC_UNUSED)
{
    reply_count(request,
                fs_copy_range(fs_of(request), id_of(source), (uint64_t)source_offset, id_of(target),
                              (uint64_t)target_offset, MIN(length, MAX_COPY)));
}

void handle_data(struct fuse_lowlevel_ops *handlers)
{
    handlers->open = on_open;
    handlers->read = on_read;
    handlers->write = on_write;
    handlers->fsync = on_fsync;
    handlers->fsyncdir = on_fsync;
    handlers->fallocate = on_fallocate;
    handlers->lseek = on_lseek;
    handlers->copy_file_range = on_copy_file_range;
}
