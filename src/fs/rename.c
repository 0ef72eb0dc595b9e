/* Renaming, and exchanging two names. No data moves, but what is buffered goes to the store first:
 * a commit must not publish a new name for bytes that it lacks. */
#include "directory.h"
#include "node.h"
#include "writeback.h"

#include <stdio.h>

/* Yields. */
static int flush_named(struct fs *fs, inode_id directory, const char *name)
{
    struct slot slot;
    const int rc = slot_load(fs, directory, name, &slot);
    if (rc < 0)
        return rc;
    return slot.taken ? writeback_flush_under(fs->writeback, &slot.inode) : -ENOENT;
}

/* Whether the inode of `from` may go into the directory of `to`. */
static int check_move(struct fs *fs, const struct slot *from, const struct slot *to)
{
    if (!S_ISDIR(from->inode.mode) || same_inode(from->directory.id, to->directory.id))
        return 0;
    if (to->directory.links >= MAX_LINKS)
        return -EMLINK;
    struct inode above = to->directory;
    while (!same_inode(above.id, ROOT_INODE)) {
        if (same_inode(above.id, from->inode.id))
            return -EINVAL;
        if (!inode_get(fs->meta, above.parent, &above))
            return -EIO;
    }
    return 0;
}

static int check(struct fs *fs, const struct slot *from, const struct slot *to, unsigned flags)
{
    const int rc = check_move(fs, from, to);
    if (rc < 0)
        return rc;
    if (flags & RENAME_EXCHANGE)
        return to->taken ? check_move(fs, to, from) : -ENOENT;
    return to->taken ? slot_check_removal(fs, to, S_ISDIR(from->inode.mode)) : 0;
}

/* Gives the inode of `from` the name of `to`. */
static void move(struct fs *fs, struct slot *from, const struct slot *to)
{
    entry_put(fs->meta, to->directory.id, to->name, from->inode.id);
    from->inode.parent = to->directory.id;
    from->inode.ctime = time_now();
    node_save(fs, &from->inode);
}

static uint32_t subdirectories(const struct slot *slot)
{
    return slot->taken && S_ISDIR(slot->inode.mode) ? 1 : 0;
}

static int rename_slots(struct fs *fs, struct slot *from, struct slot *to, unsigned flags)
{
    if (!from->taken)
        return -ENOENT;
    if (to->taken && (flags & RENAME_NOREPLACE))
        return -EEXIST;
    if (to->taken && same_inode(from->inode.id, to->inode.id))
        return 0;
    const int rc = check(fs, from, to, flags);
    if (rc < 0)
        return rc;

    const bool exchange = flags & RENAME_EXCHANGE;
    if (exchange)
        move(fs, to, from);
    else
        entry_remove(fs->meta, from->directory.id, from->name);
    move(fs, from, to);

    const bool one_directory = same_inode(from->directory.id, to->directory.id);
    struct inode *destination = one_directory ? &from->directory : &to->directory;
    from->directory.links += (exchange ? subdirectories(to) : 0) - subdirectories(from);
    destination->links += subdirectories(from) - subdirectories(to);
    node_save_modified(fs, &from->directory);
    if (!one_directory)
        node_save_modified(fs, destination);

    if (to->taken && !exchange)
        node_drop_name(fs, &to->inode);
    return 0;
}

int fs_rename(struct fs *fs, inode_id from_directory, const char *from_name, inode_id to_directory,
              const char *to_name, unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    struct slot from;
    struct slot to;
    meta_lock(fs->meta);
    int rc = store_may_change(fs->store);
    if (rc == 0)
        rc = flush_named(fs, from_directory, from_name);
    if (rc == 0 && flags == RENAME_EXCHANGE)
        rc = flush_named(fs, to_directory, to_name);
    if (rc == 0)
        rc = slot_load(fs, from_directory, from_name, &from);
    if (rc == 0)
        rc = slot_load(fs, to_directory, to_name, &to);
    if (rc == 0)
        rc = rename_slots(fs, &from, &to, flags);
    return fs_unlock_names(fs, rc);
}
