/* The life of an inode: loading and saving it, holds on it, and its removal after the last name
 * and the last hold have gone. */
#include "node.h"

#include "writeback.h"

enum {
    SECTOR = 512,
    DAY_S = 24 * 60 * 60,
    FILE_IO_SIZE = 128 << 10, /* programs size their buffers by it, and each call is a round trip */
};

struct node *node_find(struct fs *fs, inode_id id)
{
    return g_hash_table_lookup(fs->nodes, &id.value);
}

struct node *node_hold(struct fs *fs, inode_id id)
{
    struct node *node = node_find(fs, id);
    if (!node) {
        node = g_new0(struct node, 1);
        node->id = id;
        g_hash_table_add(fs->nodes, node);
    }
    node->holds++;
    return node;
}

int node_load(struct fs *fs, inode_id id, struct inode *inode)
{
    if (!inode_get(fs->meta, id, inode))
        return -ESTALE;
    writeback_overlay(fs->writeback, inode);
    return 0;
}

int node_load_file(struct fs *fs, inode_id id, struct inode *file)
{
    const int rc = node_load(fs, id, file);
    if (rc < 0 || S_ISREG(file->mode))
        return rc;
    return S_ISDIR(file->mode) ? -EISDIR : -EINVAL;
}

int node_load_directory(struct fs *fs, inode_id id, struct inode *directory)
{
    const int rc = node_load(fs, id, directory);
    if (rc < 0)
        return rc;
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    return directory->links > 0 ? 0 : -ENOENT;
}

void node_save(struct fs *fs, const struct inode *inode)
{
    struct inode record = *inode;
    writeback_withhold(fs->writeback, &record);
    inode_put(fs->meta, &record);
}

void node_save_modified(struct fs *fs, struct inode *inode)
{
    inode->mtime = inode->ctime = time_now();
    node_save(fs, inode);
}

static bool is_after(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

void node_accessed(struct fs *fs, struct inode *inode)
{
    const enum atime_rule rule = fs->options.atime;
    if (rule == ATIME_NEVER || (S_ISDIR(inode->mode) && fs->options.no_directory_atime))
        return;
    const struct timespec now = time_now();
    const bool recent = is_after(inode->atime, inode->mtime) &&
                        is_after(inode->atime, inode->ctime) &&
                        inode->atime.tv_sec > now.tv_sec - DAY_S;
    if ((rule == ATIME_RELATIVE && recent) || store_may_grow(fs->store, 0) < 0)
        return;
    inode->atime = now;
    node_save(fs, inode);
}

void node_describe(const struct inode *inode, struct stat *attributes)
{
    *attributes = (struct stat){
        .st_ino = inode->id.value,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_rdev = inode->device,
        .st_size = S_ISDIR(inode->mode) ? PAGE_BYTES : (off_t)inode->size,
        .st_blksize = S_ISREG(inode->mode) ? FILE_IO_SIZE : PAGE_BYTES,
        .st_blocks = (blkcnt_t)(round_up(inode->mapped, SECTOR) / SECTOR),
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
}

static void purge(struct fs *fs, inode_id id)
{
    writeback_drop(fs->writeback, id);
    fs->purges++;
    file_purge(fs->store, id);
    if (--fs->purges == 0)
        pthread_cond_broadcast(&fs->purged);
}

void node_drop_name(struct fs *fs, struct inode *inode)
{
    inode->links = S_ISDIR(inode->mode) ? 0 : inode->links - 1;
    inode->ctime = time_now();
    node_save(fs, inode);
    if (inode->links > 0)
        return;
    struct node *node = node_find(fs, inode->id);
    if (node)
        node->nameless = true;
    else
        purge(fs, inode->id);
}

void fs_forget(struct fs *fs, inode_id id, uint64_t holds)
{
    meta_lock(fs->meta);
    struct node *node = node_find(fs, id);
    if (node && node->holds > holds) {
        node->holds -= holds;
    } else if (node) {
        const bool nameless = node->nameless;
        g_hash_table_remove(fs->nodes, node);
        if (nameless)
            purge(fs, id);
    }
    (void)fs_unlock(fs, 0);
}

GArray *fs_held(struct fs *fs)
{
    GArray *held = g_array_new(FALSE, FALSE, sizeof(inode_id));
    GHashTableIter nodes;
    gpointer key = NULL;
    meta_lock(fs->meta);
    g_hash_table_iter_init(&nodes, fs->nodes);
    while (g_hash_table_iter_next(&nodes, &key, NULL))
        g_array_append_vals(held, key, 1);
    (void)fs_unlock(fs, 0);
    return held;
}

void nodes_forget_all(struct fs *fs)
{
    GHashTableIter nodes;
    gpointer key = NULL;
    g_hash_table_iter_init(&nodes, fs->nodes);
    while (g_hash_table_iter_next(&nodes, &key, NULL)) {
        const struct node *node = key;
        if (node->nameless)
            purge(fs, node->id);
    }
    g_hash_table_remove_all(fs->nodes);
}
