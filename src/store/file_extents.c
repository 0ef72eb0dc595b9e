/* Changes to files that move no data: holes, shared rows, and deletion. */
#include "state.h"

#include "corefs/clock.h"

enum {
    EXTENT_BATCH = 1024,
};

static void count_mapped(struct meta *meta, inode_id file, uint64_t added, uint64_t removed)
{
    struct inode inode;
    if (added != removed && inode_get(meta, file, &inode)) {
        inode.mapped += added - removed;
        inode_put(meta, &inode);
    }
}

void file_punch(struct store *store, inode_id file, uint64_t from, uint64_t to)
{
    store->last_write = clock_ms();
    count_mapped(store->meta, file, 0, extents_cut(store->meta, file, from, to));
}

void file_share(struct store *store, inode_id source, uint64_t source_offset, inode_id target,
                uint64_t target_offset, uint64_t length)
{
    const uint64_t end = source_offset + length;
    uint64_t shared = 0;
    file_punch(store, target, target_offset, target_offset + length);
    for (uint64_t at = source_offset; at < end;) {
        g_autoptr(GArray) extents = extents_in(store->meta, source, at, end, EXTENT_BATCH);
        if (extents->len == 0)
            break;
        for (guint i = 0; i < extents->len; i++) {
            struct extent copy = extent_clip(&g_array_index(extents, struct extent, i), at, end);
            at = extent_end(&copy);
            copy.inode = target;
            copy.offset += target_offset - source_offset;
            extent_add(store->meta, &copy);
            shared += copy.length;
        }
    }
    count_mapped(store->meta, target, shared, 0);
}

void file_purge(struct store *store, inode_id file)
{
    for (;;) {
        g_autoptr(GArray) extents = extents_in(store->meta, file, 0, UINT64_MAX, EXTENT_BATCH);
        if (extents->len < EXTENT_BATCH)
            break;
        file_punch(store, file, 0,
                   extent_end(&g_array_index(extents, struct extent, extents->len - 1)));
        (void)meta_unlock(store->meta, NULL);
        meta_lock(store->meta);
    }
    store->last_write = clock_ms();
    (void)extents_cut(store->meta, file, 0, UINT64_MAX);
    inode_remove(store->meta, file);
}
