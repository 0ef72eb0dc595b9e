/* Reserves inode numbers in batches, by committing a counter that runs ahead of those in use. */
#include "numbers.h"

enum {
    BATCH = 1 << 16,
};

int numbers_reserve(struct fs *fs)
{
    if (fs->last_number == 0)
        fs->last_number = meta_counter(fs->meta, COUNTER_LAST_INODE);
    while (fs->last_number >= fs->last_reserved) {
        const uint64_t last = fs->last_number + BATCH;
        meta_set_counter(fs->meta, COUNTER_LAST_INODE, last);
        const int rc = fs_unlock_and_commit(fs, 0);
        meta_lock(fs->meta);
        if (rc < 0)
            return rc;
        fs->last_reserved = MAX(fs->last_reserved, last);
    }
    return 0;
}

inode_id numbers_take(struct fs *fs)
{
    return (inode_id){++fs->last_number};
}

void numbers_release(struct fs *fs)
{
    if (fs->last_number > 0 && store_may_change(fs->store) == 0)
        meta_set_counter(fs->meta, COUNTER_LAST_INODE, fs->last_number);
}
