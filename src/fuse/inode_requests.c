/* Requests about attributes: an inode's own, its extended ones, and the filesystem's. */
#include "requests.h"

#include <errno.h>

static void reply_attributes(fuse_req_t request, int rc, const struct stat *attributes)
{
    if (rc < 0)
        reply_status(request, rc);
    else
        (void)fuse_reply_attr(request, attributes, attribute_seconds(attributes));
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode,
                       struct fuse_file_info *file G_GNUC_UNUSED)
{
    struct stat attributes;
    const int rc = fs_getattr(fs_of(request), id_of(inode), &attributes);
    reply_attributes(request, rc, &attributes);
}

static void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *given, int which,
                       struct fuse_file_info *file G_GNUC_UNUSED)
{
    if (which & FUSE_SET_ATTR_ATIME_NOW)
        given->st_atim.tv_nsec = UTIME_NOW;
    if (which & FUSE_SET_ATTR_MTIME_NOW)
        given->st_mtim.tv_nsec = UTIME_NOW;
    const struct attribute_change change = {
        .mode = which & FUSE_SET_ATTR_MODE ? &given->st_mode : NULL,
        .uid = which & FUSE_SET_ATTR_UID ? &given->st_uid : NULL,
        .gid = which & FUSE_SET_ATTR_GID ? &given->st_gid : NULL,
        .size = which & FUSE_SET_ATTR_SIZE ? &given->st_size : NULL,
        .atime = which & FUSE_SET_ATTR_ATIME ? &given->st_atim : NULL,
        .mtime = which & FUSE_SET_ATTR_MTIME ? &given->st_mtim : NULL,
    };
    struct stat attributes;
    const int rc = fs_setattr(fs_of(request), id_of(inode), &change, &attributes);
    reply_attributes(request, rc, &attributes);
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    g_autofree char *target = NULL;
    const int rc = fs_readlink(fs_of(request), id_of(inode), &target);
    if (rc < 0)
        reply_status(request, rc);
    else
        (void)fuse_reply_readlink(request, target);
}

static void on_statfs(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED)
{
    struct statvfs figures;
    const int rc = fs_statfs(fs_of(request), &figures);
    if (rc < 0)
        reply_status(request, rc);
    else
        (void)fuse_reply_statfs(request, &figures);
}

/* No room at all asks for the size. */
static void reply_bytes(fuse_req_t request, int rc, GBytes *bytes, size_t room)
{
    if (rc < 0)
        reply_status(request, rc);
    else if (room == 0)
        (void)fuse_reply_xattr(request, g_bytes_get_size(bytes));
    else if (room < g_bytes_get_size(bytes))
        reply_status(request, -ERANGE);
    else
        (void)fuse_reply_buf(request, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t room)
{
    g_autoptr(GBytes) value = NULL;
    const int rc = fs_getxattr(fs_of(request), id_of(inode), name, &value);
    reply_bytes(request, rc, value, room);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t room)
{
    const struct caller caller = caller_of(request);
    g_autoptr(GBytes) names = NULL;
    const int rc = fs_listxattr(fs_of(request), &caller, id_of(inode), &names);
    reply_bytes(request, rc, names, room);
}

/* None, if the process is out of the daemon's sight. */
static gid_t *groups_of(fuse_req_t request, size_t *count)
{
    const int room = MAX(fuse_req_getgroups(request, 0, NULL), 0);
    gid_t *groups = g_new(gid_t, (size_t)room);
    const int found = room > 0 ? fuse_req_getgroups(request, room, groups) : 0;
    *count = (size_t)CLAMP(found, 0, room);
    return groups;
}

static void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                        size_t size, int flags)
{
    struct caller caller = caller_of(request);
    const bool groups_matter = caller.uid != 0 && g_str_has_prefix(name, "system.");
    g_autofree gid_t *groups = groups_matter ? groups_of(request, &caller.group_count) : NULL;
    caller.groups = groups;
    const struct xattr xattr = {name, value, size};
    reply_status(request, fs_setxattr(fs_of(request), &caller, id_of(inode), &xattr, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name)
{
    reply_status(request, fs_removexattr(fs_of(request), id_of(inode), name));
}

void handle_inodes(struct fuse_lowlevel_ops *handlers)
{
    handlers->getattr = on_getattr;
    handlers->setattr = on_setattr;
    handlers->readlink = on_readlink;
    handlers->statfs = on_statfs;
    handlers->getxattr = on_getxattr;
    handlers->listxattr = on_listxattr;
    handlers->setxattr = on_setxattr;
    handlers->removexattr = on_removexattr;
}
