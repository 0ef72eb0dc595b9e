/* Reading and changing an inode's attributes, its size among them. */
#include "node.h"
#include "writeback.h"
#include "xattr.h"

int fs_getattr(struct fs *fs, inode_id id, struct stat *attributes)
{
    struct inode inode;
    meta_lock(fs->meta);
    const int rc = node_load(fs, id, &inode);
    if (rc == 0)
        node_describe(&inode, attributes);
    return fs_unlock(fs, rc);
}

int fs_readlink(struct fs *fs, inode_id id, char **target)
{
    struct inode link;
    meta_lock(fs->meta);
    int rc = node_load(fs, id, &link);
    g_autofree char *found = rc == 0 ? inode_target(fs->meta, id) : NULL;
    if (found)
        node_accessed(fs, &link);
    else if (rc == 0)
        rc = -EINVAL;
    rc = fs_unlock(fs, rc);
    if (rc == 0)
        *target = g_steal_pointer(&found);
    return rc;
}

/* Yields. Leaves the file with nothing buffered and nothing mapped from `size` on. */
static int cut_data(struct fs *fs, inode_id id, off_t size)
{
    struct inode file;
    int rc = size < 0 ? -EINVAL : node_load_file(fs, id, &file);
    if (rc < 0)
        return rc;
    if (size == 0)
        writeback_drop(fs->writeback, id);
    rc = writeback_drain(fs->writeback, id);
    if (rc == 0)
        rc = node_load(fs, id, &file);
    if (rc == 0 && (uint64_t)size < file.size)
        file_punch(fs->store, id, (uint64_t)size, file.size);
    return rc;
}

static struct timespec given_or(const struct timespec *given, struct timespec now)
{
    return given->tv_nsec == UTIME_NOW ? now : *given;
}

static void apply(const struct attribute_change *change, struct inode *inode)
{
    const struct timespec now = time_now();
    if (change->mode)
        inode->mode = (inode->mode & S_IFMT) | (*change->mode & ALLPERMS);
    if (change->uid)
        inode->uid = *change->uid;
    if (change->gid)
        inode->gid = *change->gid;
    if (change->size) {
        inode->size = (uint64_t)*change->size;
        inode->mtime = now;
    }
    if (change->atime)
        inode->atime = given_or(change->atime, now);
    if (change->mtime)
        inode->mtime = given_or(change->mtime, now);
    inode->ctime = now;
}

static int set(struct fs *fs, inode_id id, const struct attribute_change *change,
               struct stat *attributes)
{
    struct inode inode;
    int rc = store_may_change(fs->store);
    if (rc == 0 && change->size)
        rc = cut_data(fs, id, *change->size);
    if (rc == 0)
        rc = node_load(fs, id, &inode);
    if (rc != 0)
        return rc;
    apply(change, &inode);
    node_save(fs, &inode);
    if (change->mode)
        xattrs_follow_mode(fs, &inode);
    node_describe(&inode, attributes);
    return 0;
}

int fs_setattr(struct fs *fs, inode_id id, const struct attribute_change *change,
               struct stat *attributes)
{
    meta_lock(fs->meta);
    const int rc = set(fs, id, change, attributes);
    return change->size ? fs_unlock_data(fs, rc) : fs_unlock(fs, rc);
}
