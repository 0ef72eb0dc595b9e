/* Extended attributes, and the rules for those that are ACLs. */
#include "xattr.h"

#include "acl.h"
#include "node.h"

#include <linux/limits.h>
#include <string.h>
#include <sys/xattr.h>

/* The kernel asks for security.capability before every write, so "none" is known by heart. */
static GBytes *find(struct fs *fs, inode_id id, const char *name)
{
    struct node *node = node_find(fs, id);
    if (node && node->xattrs == XATTRS_UNKNOWN) {
        g_autoptr(GBytes) names = xattr_names(fs->meta, id);
        node->xattrs = g_bytes_get_size(names) > 0 ? XATTRS_SOME : XATTRS_NONE;
    }
    return node && node->xattrs == XATTRS_NONE ? NULL : xattr_get(fs->meta, id, name);
}

static void put(struct fs *fs, inode_id id, const char *name, GBytes *value)
{
    g_autoptr(GBytes) old = find(fs, id, name);
    if (old && g_bytes_equal(old, value))
        return;
    const size_t size = g_bytes_get_size(value);
    xattr_put(fs->meta, id, name, size > 0 ? g_bytes_get_data(value, NULL) : "", size);
    struct node *node = node_find(fs, id);
    if (node)
        node->xattrs = XATTRS_SOME;
}

static GBytes *find_acl(struct fs *fs, inode_id id, const char *name)
{
    g_autoptr(GBytes) acl = find(fs, id, name);
    return acl && acl_is_valid(acl) ? g_steal_pointer(&acl) : NULL;
}

GBytes *xattrs_default_acl(struct fs *fs, inode_id directory)
{
    return find_acl(fs, directory, ACL_DEFAULT_NAME);
}

static void put_access_acl(struct fs *fs, const struct inode *inode, GBytes *model)
{
    g_autoptr(GBytes) acl = acl_with_mode(model, inode->mode);
    put(fs, inode->id, ACL_ACCESS_NAME, acl);
}

void xattrs_inherit(struct fs *fs, const struct inode *inode, GBytes *default_acl)
{
    node_find(fs, inode->id)->xattrs = XATTRS_NONE;
    if (default_acl && acl_is_extended(default_acl))
        put_access_acl(fs, inode, default_acl);
    if (default_acl && S_ISDIR(inode->mode))
        put(fs, inode->id, ACL_DEFAULT_NAME, default_acl);
}

void xattrs_follow_mode(struct fs *fs, const struct inode *inode)
{
    g_autoptr(GBytes) acl = find_acl(fs, inode->id, ACL_ACCESS_NAME);
    if (acl)
        put_access_acl(fs, inode, acl);
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS_NAME) == 0 || strcmp(name, ACL_DEFAULT_NAME) == 0;
}

static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    if (strlen(name) > XATTR_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < G_N_ELEMENTS(spaces); i++) {
        if (g_str_has_prefix(name, spaces[i]))
            return strcmp(name, spaces[i]) == 0 ? -EINVAL : 0;
    }
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

int fs_getxattr(struct fs *fs, inode_id id, const char *name, GBytes **value)
{
    int rc = check_name(name);
    if (rc < 0)
        return rc;
    meta_lock(fs->meta);
    g_autoptr(GBytes) found = find(fs, id, name);
    rc = fs_unlock(fs, found ? 0 : -ENODATA);
    if (rc == 0)
        *value = g_steal_pointer(&found);
    return rc;
}

int fs_listxattr(struct fs *fs, const struct caller *caller, inode_id id, GBytes **names)
{
    meta_lock(fs->meta);
    g_autoptr(GBytes) all = xattr_names(fs->meta, id);
    const int rc = fs_unlock(fs, 0);
    if (rc < 0)
        return rc;

    size_t size = 0;
    const char *list = g_bytes_get_data(all, &size);
    GString *shown = g_string_sized_new(size);
    for (size_t at = 0; at < size; at += strlen(list + at) + 1) {
        if (caller->uid == 0 || !g_str_has_prefix(list + at, "trusted."))
            g_string_append_len(shown, list + at, (gssize)strlen(list + at) + 1);
    }
    *names = g_string_free_to_bytes(shown);
    return 0;
}

static bool may_keep_setgid(const struct caller *caller, gid_t group)
{
    for (size_t i = 0; i < caller->group_count; i++) {
        if (caller->groups[i] == group)
            return true;
    }
    return caller->uid == 0 || caller->gid == group;
}

static int set_acl(struct fs *fs, const struct caller *caller, struct inode *inode,
                   const char *name, GBytes *acl)
{
    if (!acl_is_valid(acl))
        return -EINVAL;
    if (strcmp(name, ACL_DEFAULT_NAME) == 0) {
        if (!S_ISDIR(inode->mode))
            return -EACCES;
        put(fs, inode->id, name, acl);
        return 0;
    }
    inode->mode = (inode->mode & ~(uint32_t)ACCESSPERMS) | acl_mode(acl);
    if (!may_keep_setgid(caller, inode->gid))
        inode->mode &= ~(uint32_t)S_ISGID;
    if (acl_is_extended(acl))
        put(fs, inode->id, name, acl);
    else
        (void)xattr_remove(fs->meta, inode->id, name);
    return 0;
}

static int check_flags(struct fs *fs, inode_id id, const char *name, int flags)
{
    g_autoptr(GBytes) old = find(fs, id, name);
    if (old)
        return flags & XATTR_CREATE ? -EEXIST : 0;
    if (flags & XATTR_REPLACE)
        return -ENODATA;
    /* Linux could not list any more. */
    g_autoptr(GBytes) names = xattr_names(fs->meta, id);
    return g_bytes_get_size(names) + strlen(name) + 1 > XATTR_LIST_MAX ? -ENOSPC : 0;
}

static int set(struct fs *fs, const struct caller *caller, inode_id id, const struct xattr *xattr,
               int flags)
{
    struct inode inode;
    int rc = fs_admit(fs, 0);
    if (rc == 0)
        rc = node_load(fs, id, &inode);
    if (rc == 0)
        rc = check_flags(fs, id, xattr->name, flags);
    if (rc != 0)
        return rc;

    g_autoptr(GBytes) value = g_bytes_new_static(xattr->value, xattr->size);
    if (is_acl(xattr->name))
        rc = set_acl(fs, caller, &inode, xattr->name, value);
    else
        put(fs, id, xattr->name, value);
    if (rc < 0)
        return rc;
    inode.ctime = time_now();
    node_save(fs, &inode);
    return 0;
}

int fs_setxattr(struct fs *fs, const struct caller *caller, inode_id id, const struct xattr *xattr,
                int flags)
{
    const int rc = xattr->size > MAX_XATTR_SIZE ? -E2BIG : check_name(xattr->name);
    if (rc < 0)
        return rc;
    meta_lock(fs->meta);
    return fs_unlock(fs, set(fs, caller, id, xattr, flags));
}

static int unset(struct fs *fs, inode_id id, const char *name)
{
    struct inode inode;
    int rc = store_may_change(fs->store);
    if (rc == 0)
        rc = node_load(fs, id, &inode);
    if (rc < 0)
        return rc;
    if (!xattr_remove(fs->meta, id, name))
        return is_acl(name) ? 0 : -ENODATA;
    inode.ctime = time_now();
    node_save(fs, &inode);
    return 0;
}

int fs_removexattr(struct fs *fs, inode_id id, const char *name)
{
    const int rc = check_name(name);
    if (rc < 0)
        return rc;
    meta_lock(fs->meta);
    return fs_unlock(fs, unset(fs, id, name));
}
