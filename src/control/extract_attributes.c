/* Gives an extracted file the attributes of its inode, as far as its new home allows. */
#include "extract.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static int copy_xattrs(struct meta *meta, inode_id inode, const char *path, bool *complete,
                       struct error *err)
{
    meta_lock(meta);
    g_autoptr(GBytes) names = xattr_names(meta, inode);
    int rc = meta_unlock(meta, err);
    gsize length = 0;
    const char *list = g_bytes_get_data(names, &length);
    for (size_t at = 0; rc == 0 && at < length; at += strlen(list + at) + 1) {
        meta_lock(meta);
        g_autoptr(GBytes) value = xattr_get(meta, inode, list + at);
        rc = meta_unlock(meta, err);
        if (value && lsetxattr(path, list + at, g_bytes_get_data(value, NULL),
                               g_bytes_get_size(value), 0) < 0)
            *complete = false;
    }
    return rc;
}

int extract_attributes(struct meta *meta, const struct inode *inode, int directory,
                       const char *name, bool *complete, struct error *err)
{
    mode_t mode = inode->mode & ALLPERMS;
    /* First, since a change of owner drops capabilities and set-id bits. */
    if (fchownat(directory, name, inode->uid, inode->gid, AT_SYMLINK_NOFOLLOW) < 0) {
        mode &= ~(mode_t)(S_ISUID | S_ISGID);
        *complete = false;
    }
    g_autofree char *path = g_strdup_printf("/proc/self/fd/%d/%s", directory, name);
    const int rc = copy_xattrs(meta, inode->id, path, complete, err);
    if (!S_ISLNK(inode->mode) && fchmodat(directory, name, mode, 0) < 0)
        *complete = false;
    const struct timespec times[] = {inode->atime, inode->mtime};
    if (utimensat(directory, name, times, AT_SYMLINK_NOFOLLOW) < 0)
        *complete = false;
    return rc;
}
