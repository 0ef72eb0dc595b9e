/* The filesystem as a whole: starting and ending it, its free space, and making it durable. */
#include "corefs/clock.h"
#include "corefs/id_set.h"
#include "corefs/log.h"
#include "node.h"
#include "numbers.h"
#include "writeback.h"

struct fs *fs_new(struct store *store, struct upkeep *upkeep, const struct fs_options *options)
{
    struct fs *fs = g_new(struct fs, 1);
    *fs = (struct fs){
        .store = store,
        .meta = store_meta(store),
        .upkeep = upkeep,
        .options = *options,
        .writeback = writeback_new(store, upkeep),
        .nodes = id_set_new(),
        .cursors = id_set_new(),
    };
    cond_init(&fs->purged);
    (void)node_hold(fs, ROOT_INODE);
    return fs;
}

int fs_unlock(struct fs *fs, int rc)
{
    return meta_unlock(fs->meta, NULL) < 0 ? -EIO : rc;
}

int fs_unlock_and_commit(struct fs *fs, int rc)
{
    rc = fs_unlock(fs, rc);
    struct error err;
    const int commit_rc = store_sync(fs->store, &err);
    if (commit_rc < 0)
        log_event(LEVEL_ERROR, "sync: %s", err.text);
    if (rc < 0 || commit_rc == 0)
        return rc;
    return commit_rc == -ENOSPC ? -ENOSPC : -EIO;
}

int fs_unlock_names(struct fs *fs, int rc)
{
    return rc == 0 && fs->options.sync_names ? fs_unlock_and_commit(fs, rc) : fs_unlock(fs, rc);
}

int fs_unlock_data(struct fs *fs, int rc)
{
    return rc == 0 && fs->options.sync_data ? fs_unlock_and_commit(fs, rc) : fs_unlock(fs, rc);
}

/* Yields. Afterwards the store knows of all that was written or deleted before. */
static int catch_up(struct fs *fs)
{
    while (fs->purges > 0)
        (void)meta_wait(fs->meta, &fs->purged, NEVER);
    return writeback_flush_all(fs->writeback);
}

int fs_flush(struct fs *fs, struct error *err)
{
    meta_lock(fs->meta);
    const int rc = catch_up(fs);
    const int database_rc = meta_unlock(fs->meta, err);
    if (database_rc < 0)
        return database_rc;
    return rc < 0 ? error_sys(err, rc, "cannot store the writes that are held in memory") : 0;
}

int fs_close(struct fs *fs, struct error *err)
{
    meta_lock(fs->meta);
    nodes_forget_all(fs);
    numbers_release(fs);
    (void)fs_unlock(fs, 0);
    const int rc = fs_flush(fs, err);

    writeback_free(fs->writeback);
    g_hash_table_unref(fs->nodes);
    g_hash_table_unref(fs->cursors);
    pthread_cond_destroy(&fs->purged);
    g_free(fs);
    return rc;
}

static int check_room(struct fs *fs, uint64_t bytes)
{
    if (bytes == 0)
        return store_may_grow(fs->store, 0);
    const int rc = store_may_grow(fs->store, writeback_bytes(fs->writeback) + bytes);
    return rc < 0 ? rc : writeback_error(fs->writeback);
}

int fs_admit(struct fs *fs, uint64_t bytes)
{
    if (store_is_backlogged(fs->store) && check_room(fs, bytes) == 0) {
        (void)fs_unlock_and_commit(fs, 0);
        meta_lock(fs->meta);
    }
    if (check_room(fs, bytes) == 0)
        return 0;
    const int rc = store_may_change(fs->store);
    if (rc < 0)
        return rc;
    (void)catch_up(fs);
    (void)fs_unlock(fs, 0);
    upkeep_make_room(fs->upkeep);
    meta_lock(fs->meta);
    return check_room(fs, bytes);
}

int fs_statfs(struct fs *fs, struct statvfs *figures)
{
    meta_lock(fs->meta);
    const struct capacity capacity = store_capacity(fs->store);
    const uint64_t buffered = writeback_bytes(fs->writeback);
    const uint64_t free_blocks =
        (capacity.available - MIN(capacity.available, buffered)) / PAGE_BYTES;
    /* Inodes have no limit of their own: count one for each free block. */
    *figures = (struct statvfs){
        .f_bsize = PAGE_BYTES,
        .f_frsize = PAGE_BYTES,
        .f_blocks = capacity.total / PAGE_BYTES,
        .f_bfree = free_blocks,
        .f_bavail = free_blocks,
        .f_files = capacity.inodes + free_blocks,
        .f_ffree = free_blocks,
        .f_namemax = MAX_NAME_LENGTH,
    };
    return fs_unlock(fs, 0);
}

int fs_sync(struct fs *fs, inode_id id)
{
    meta_lock(fs->meta);
    struct inode inode;
    int rc = node_load(fs, id, &inode);
    writeback_expect_sync(fs->writeback, id);
    if (rc == 0)
        rc = writeback_flush_under(fs->writeback, &inode);
    /* What did get stored is made durable even when the rest was not. */
    return fs_unlock_and_commit(fs, rc);
}
