/* Requests that list directories. An entry that goes with its attributes is a hold on its inode. */
#include "requests.h"

static void on_opendir(fuse_req_t request, fuse_ino_t directory G_GNUC_UNUSED,
                       struct fuse_file_info *file)
{
    struct fs *fs = fs_of(request);
    const cursor_id cursor = fs_cursor_open(fs);
    file->fh = cursor.value;
    if (fuse_reply_open(request, file) != 0)
        fs_cursor_close(fs, cursor);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t directory G_GNUC_UNUSED,
                          struct fuse_file_info *file)
{
    fs_cursor_close(fs_of(request), (cursor_id){file->fh});
    reply_status(request, 0);
}

/* One reply's worth of a directory. */
struct page {
    fuse_req_t request;
    char *bytes;
    size_t size, used;
    GArray *held; /* of inode_id; NULL when entries go without their attributes */
};

static bool add_entry(void *context, const char *name, const struct stat *attributes,
                      uint64_t cookie)
{
    struct page *page = context;
    char *at = page->bytes + page->used;
    const size_t room = page->size - page->used;
    const struct fuse_entry_param entry = entry_for(attributes);
    const size_t needed =
        page->held ? fuse_add_direntry_plus(page->request, at, room, name, &entry, (off_t)cookie)
                   : fuse_add_direntry(page->request, at, room, name, attributes, (off_t)cookie);
    if (needed > room)
        return false;
    page->used += needed;
    const inode_id id = id_of(entry.ino);
    if (page->held && cookie > DOT_DOT_COOKIE)
        g_array_append_val(page->held, id);
    return true;
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                 cursor_id cursor, GArray *held)
{
    struct fs *fs = fs_of(request);
    g_autofree char *bytes = g_malloc(size);
    struct page page = {.request = request, .bytes = bytes, .size = size, .held = held};
    const struct listing listing = {cursor, (uint64_t)after, held != NULL, add_entry, &page};
    const int rc = fs_list(fs, id_of(directory), &listing);
    if (rc < 0)
        reply_status(request, rc);
    else if (fuse_reply_buf(request, bytes, page.used) == 0)
        return;
    for (guint i = 0; held && i < held->len; i++)
        fs_forget(fs, g_array_index(held, inode_id, i), 1);
}

static void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                       struct fuse_file_info *file)
{
    list(request, directory, size, after, (cursor_id){file->fh}, NULL);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                           struct fuse_file_info *file)
{
    g_autoptr(GArray) held = g_array_new(FALSE, FALSE, sizeof(inode_id));
    list(request, directory, size, after, (cursor_id){file->fh}, held);
}

void handle_listings(struct fuse_lowlevel_ops *handlers)
{
    handlers->opendir = on_opendir;
    handlers->readdir = on_readdir;
    handlers->readdirplus = on_readdirplus;
    handlers->releasedir = on_releasedir;
}
