/* Adding names to directories and taking them away. */
#include "acl.h"
#include "directory.h"
#include "node.h"
#include "numbers.h"
#include "writeback.h"
#include "xattr.h"

#include <string.h>

static int load_free_slot(struct fs *fs, inode_id directory, const char *name, struct slot *slot)
{
    const int rc = slot_load(fs, directory, name, slot);
    return rc == 0 && slot->taken ? -EEXIST : rc;
}

static struct inode new_inode(const struct caller *caller, const struct inode *directory,
                              const struct new_inode *request, GBytes *default_acl)
{
    const uint32_t allowed = default_acl ? acl_mode(default_acl) : ~caller->umask;
    const struct timespec now = time_now();
    struct inode inode = {
        .parent = directory->id,
        .mode = request->mode & (allowed | ~(uint32_t)ACCESSPERMS),
        .uid = caller->uid,
        .gid = directory->mode & S_ISGID ? directory->gid : caller->gid,
        .links = 1,
        .atime = now,
        .mtime = now,
        .ctime = now,
    };
    if (S_ISDIR(inode.mode)) {
        inode.mode |= directory->mode & S_ISGID;
        inode.links = 2;
    } else if (S_ISLNK(inode.mode)) {
        inode.mode |= ACCESSPERMS;
        inode.size = strlen(request->target);
    } else if (S_ISCHR(inode.mode) || S_ISBLK(inode.mode)) {
        inode.device = request->device;
    }
    return inode;
}

static int make(struct fs *fs, const struct caller *caller, struct slot *slot,
                const struct new_inode *request, struct stat *made)
{
    struct inode *directory = &slot->directory;
    const bool is_link = S_ISLNK(request->mode);
    if (is_link && strlen(request->target) >= PATH_MAX)
        return -ENAMETOOLONG;
    if (S_ISDIR(request->mode) && directory->links++ >= MAX_LINKS)
        return -EMLINK;

    g_autoptr(GBytes) default_acl = is_link ? NULL : xattrs_default_acl(fs, directory->id);
    struct inode inode = new_inode(caller, directory, request, default_acl);
    inode.id = numbers_take(fs);
    inode_add(fs->meta, &inode, is_link ? request->target : NULL);
    (void)node_hold(fs, inode.id);
    xattrs_inherit(fs, &inode, default_acl);
    entry_put(fs->meta, directory->id, slot->name, inode.id);
    node_save_modified(fs, directory);
    node_describe(&inode, made);
    return 0;
}

int fs_make(struct fs *fs, const struct caller *caller, inode_id directory, const char *name,
            const struct new_inode *request, struct stat *made)
{
    struct slot slot;
    meta_lock(fs->meta);
    int rc = fs_admit(fs, 0);
    if (rc == 0)
        rc = numbers_reserve(fs);
    if (rc == 0)
        rc = load_free_slot(fs, directory, name, &slot);
    if (rc == 0)
        rc = make(fs, caller, &slot, request, made);
    return fs_unlock_names(fs, rc);
}

static int add_link(struct fs *fs, inode_id id, struct slot *slot, struct stat *linked)
{
    struct inode inode;
    const int rc = node_load(fs, id, &inode);
    if (rc < 0)
        return rc;
    if (S_ISDIR(inode.mode))
        return -EPERM;
    if (inode.links == 0)
        return -ENOENT;
    if (inode.links++ >= MAX_LINKS)
        return -EMLINK;

    inode.ctime = time_now();
    node_save(fs, &inode);
    entry_put(fs->meta, slot->directory.id, slot->name, id);
    node_save_modified(fs, &slot->directory);
    (void)node_hold(fs, id);
    node_describe(&inode, linked);
    return 0;
}

int fs_link(struct fs *fs, inode_id id, inode_id directory, const char *name, struct stat *linked)
{
    struct slot slot;
    meta_lock(fs->meta);
    int rc = fs_admit(fs, 0);
    /* As with a rename, the new name must not be committed before the data. */
    if (rc == 0)
        rc = writeback_flush(fs->writeback, id);
    if (rc == 0)
        rc = load_free_slot(fs, directory, name, &slot);
    if (rc == 0)
        rc = add_link(fs, id, &slot, linked);
    return fs_unlock_names(fs, rc);
}

static int remove_name(struct fs *fs, inode_id directory, const char *name, bool as_directory)
{
    struct slot slot;
    int rc = store_may_change(fs->store);
    if (rc == 0)
        rc = slot_load(fs, directory, name, &slot);
    if (rc == 0)
        rc = slot_check_removal(fs, &slot, as_directory);
    if (rc != 0)
        return rc;

    entry_remove(fs->meta, directory, name);
    if (as_directory)
        slot.directory.links--;
    node_save_modified(fs, &slot.directory);
    node_drop_name(fs, &slot.inode);
    return 0;
}

int fs_unlink(struct fs *fs, inode_id directory, const char *name)
{
    meta_lock(fs->meta);
    return fs_unlock_names(fs, remove_name(fs, directory, name, false));
}

int fs_rmdir(struct fs *fs, inode_id directory, const char *name)
{
    meta_lock(fs->meta);
    return fs_unlock_names(fs, remove_name(fs, directory, name, true));
}
