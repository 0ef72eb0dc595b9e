/* Reading directories: finding a name, and listing them all. */
#include "directory.h"

#include "node.h"

#include <string.h>

enum {
    ENTRIES_PER_QUERY = 32,
};

static bool is_dot_or_dot_dot(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

int slot_load(struct fs *fs, inode_id directory, const char *name, struct slot *slot)
{
    if (strlen(name) > MAX_NAME_LENGTH)
        return -ENAMETOOLONG;
    if (!*name || strchr(name, '/') || is_dot_or_dot_dot(name))
        return -EINVAL;
    const int rc = node_load_directory(fs, directory, &slot->directory);
    if (rc < 0)
        return rc;
    inode_id id;
    slot->name = name;
    slot->taken = entry_get(fs->meta, directory, name, &id);
    return slot->taken && node_load(fs, id, &slot->inode) < 0 ? -EIO : 0;
}

int slot_check_removal(struct fs *fs, const struct slot *slot, bool as_directory)
{
    if (!slot->taken)
        return -ENOENT;
    if (!S_ISDIR(slot->inode.mode))
        return as_directory ? -ENOTDIR : 0;
    if (!as_directory)
        return -EISDIR;
    struct entry first;
    return entries_list(fs->meta, slot->inode.id, 0, &first, 1) > 0 ? -ENOTEMPTY : 0;
}

static inode_id parent_of(const struct inode *directory)
{
    return same_inode(directory->id, ROOT_INODE) ? ROOT_INODE : directory->parent;
}

/* File handles come this way, and may name an inode that has gone or is being purged. */
static int find_relative(struct fs *fs, inode_id id, const char *name, struct inode *inode)
{
    if (node_load(fs, id, inode) < 0 || (inode->links == 0 && !node_find(fs, id)))
        return -ENOENT;
    if (strcmp(name, ".") == 0)
        return 0;
    const int rc = node_load_directory(fs, id, inode);
    return rc < 0 ? rc : node_load(fs, parent_of(inode), inode);
}

static int lookup(struct fs *fs, inode_id directory, const char *name, struct stat *found)
{
    struct slot slot = {.taken = true};
    const int rc = is_dot_or_dot_dot(name) ? find_relative(fs, directory, name, &slot.inode)
                                           : slot_load(fs, directory, name, &slot);
    if (rc < 0)
        return rc;
    if (!slot.taken)
        return -ENOENT;
    (void)node_hold(fs, slot.inode.id);
    node_describe(&slot.inode, found);
    return 0;
}

int fs_lookup(struct fs *fs, inode_id directory, const char *name, struct stat *found)
{
    meta_lock(fs->meta);
    return fs_unlock(fs, lookup(fs, directory, name, found));
}

struct cursor {
    cursor_id id;  /* first: it is the key */
    uint64_t last; /* the newest cookie when its pass began; 0 before that */
};

cursor_id fs_cursor_open(struct fs *fs)
{
    struct cursor *cursor = g_new0(struct cursor, 1);
    meta_lock(fs->meta);
    const cursor_id id = cursor->id = (cursor_id){++fs->last_cursor};
    g_hash_table_add(fs->cursors, cursor);
    (void)fs_unlock(fs, 0);
    return id;
}

void fs_cursor_close(struct fs *fs, cursor_id cursor)
{
    meta_lock(fs->meta);
    g_hash_table_remove(fs->cursors, &cursor.value);
    (void)fs_unlock(fs, 0);
}

/* Returns 1 to go on, 0 to stop, or an error. */
static int offer(struct fs *fs, const struct listing *listing, const struct entry *entry)
{
    struct inode inode;
    if (entry->cookie <= listing->after)
        return 1;
    if (node_load(fs, entry->inode, &inode) < 0)
        return -EIO;
    struct stat attributes;
    node_describe(&inode, &attributes);
    if (!listing->accept(listing->context, entry->name, &attributes, entry->cookie))
        return 0;
    if (listing->hold && entry->cookie > DOT_DOT_COOKIE)
        (void)node_hold(fs, inode.id);
    return 1;
}

static int list(struct fs *fs, inode_id id, const struct listing *listing)
{
    struct inode directory;
    int rc = node_load_directory(fs, id, &directory);
    if (rc < 0)
        return rc;
    if (listing->after == 0)
        node_accessed(fs, &directory);
    struct cursor *cursor = g_hash_table_lookup(fs->cursors, &listing->cursor.value);
    if (!cursor)
        return -EBADF;
    if (listing->after == 0 || cursor->last == 0)
        cursor->last = DOT_DOT_COOKIE + meta_counter(fs->meta, COUNTER_LAST_COOKIE);

    struct entry entries[ENTRIES_PER_QUERY];
    entries[0] = (struct entry){DOT_COOKIE, id, "."};
    entries[1] = (struct entry){DOT_DOT_COOKIE, parent_of(&directory), ".."};
    for (size_t count = 2; count > 0;) {
        for (size_t i = 0; i < count; i++) {
            rc = entries[i].cookie > cursor->last ? 0 : offer(fs, listing, &entries[i]);
            if (rc <= 0)
                return rc;
        }
        const uint64_t after = MAX(listing->after, entries[count - 1].cookie);
        count = entries_list(fs->meta, id, after, entries, ENTRIES_PER_QUERY);
    }
    return 0;
}

int fs_list(struct fs *fs, inode_id directory, const struct listing *listing)
{
    meta_lock(fs->meta);
    return fs_unlock(fs, list(fs, directory, listing));
}
