/* Operations on a file's extents, which move no data: holes, seeking for them, and sharing. Each
 * flushes first, so that the extents are the whole truth. */
#include "node.h"
#include "writeback.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    EXTENTS_PER_HOLD = 1024,
};

/* Yields. Loads a file for which nothing is buffered. */
static int load_drained(struct fs *fs, inode_id id, struct inode *file)
{
    const int rc = writeback_drain(fs->writeback, id);
    return rc < 0 ? rc : node_load_file(fs, id, file);
}

/* Records a change to the extents of a drained file, which is now at least this long. */
static int save_changed(struct fs *fs, inode_id id, uint64_t size)
{
    struct inode file;
    const int rc = node_load(fs, id, &file);
    if (rc < 0)
        return rc;
    file.size = MAX(file.size, size);
    node_save_modified(fs, &file);
    return 0;
}

/* Yields. No room can be set aside, since every write goes to a new row. The nearest thing is to
 * refuse what would not fit now. */
static int check_allocation(struct fs *fs, inode_id id, uint64_t offset, uint64_t length)
{
    struct inode file;
    const int rc = node_load_file(fs, id, &file);
    if (rc < 0)
        return rc;
    const uint64_t present = MIN(file.mapped, file.size - MIN(file.size, offset));
    return fs_admit(fs, length - MIN(length, present));
}

static int allocate(struct fs *fs, inode_id id, int mode, uint64_t offset, uint64_t length)
{
    const bool clears = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
    struct inode file;
    int rc = clears ? store_may_change(fs->store) : check_allocation(fs, id, offset, length);
    if (rc == 0)
        rc = load_drained(fs, id, &file);
    if (rc != 0)
        return rc;
    const uint64_t size = mode & FALLOC_FL_KEEP_SIZE ? 0 : offset + length;
    if (clears)
        file_punch(fs->store, id, offset, offset + length);
    return clears || size > file.size ? save_changed(fs, id, size) : 0;
}

int fs_fallocate(struct fs *fs, inode_id id, int mode, uint64_t offset, uint64_t length)
{
    const int action = mode & ~FALLOC_FL_KEEP_SIZE;
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (length == 0)
        return -EINVAL;
    if (offset > MAX_FILE_SIZE || length > MAX_FILE_SIZE - offset)
        return -EFBIG;
    meta_lock(fs->meta);
    return fs_unlock_data(fs, allocate(fs, id, mode, offset, length));
}

static int seek_data(struct fs *fs, const struct inode *file, uint64_t *offset)
{
    g_autoptr(GArray) extents = extents_in(fs->meta, file->id, *offset, file->size, 1);
    if (extents->len == 0)
        return -ENXIO;
    *offset = MAX(*offset, g_array_index(extents, struct extent, 0).offset);
    return 0;
}

/* Moves `offset` towards the next hole, and says whether it got there. */
static bool step_to_hole(struct fs *fs, const struct inode *file, uint64_t *offset)
{
    g_autoptr(GArray) extents =
        extents_in(fs->meta, file->id, *offset, file->size, EXTENTS_PER_HOLD);
    for (guint i = 0; i < extents->len; i++) {
        const struct extent *extent = &g_array_index(extents, struct extent, i);
        if (extent->offset > *offset)
            return true;
        *offset = extent_end(extent);
    }
    return extents->len < EXTENTS_PER_HOLD || *offset >= file->size;
}

static int seek(struct fs *fs, inode_id id, uint64_t *offset, int whence)
{
    struct inode file;
    const int rc = load_drained(fs, id, &file);
    if (rc < 0)
        return rc;
    if (*offset >= file.size)
        return -ENXIO;
    if (whence == SEEK_DATA)
        return seek_data(fs, &file, offset);
    if (file.mapped == file.size) {
        *offset = file.size;
        return 0;
    }
    while (!step_to_hole(fs, &file, offset)) {
        (void)fs_unlock(fs, 0);
        meta_lock(fs->meta);
    }
    return 0;
}

off_t fs_seek(struct fs *fs, inode_id id, uint64_t offset, int whence)
{
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    meta_lock(fs->meta);
    const int rc = fs_unlock(fs, seek(fs, id, &offset, whence));
    return rc < 0 ? rc : (off_t)offset;
}

struct copy {
    inode_id source, target;
    uint64_t source_offset, target_offset, length;
};

/* Cuts the copy to the end of the source, and to what one hold of the lock should do. */
static int shorten(struct fs *fs, struct copy *copy)
{
    /* The stored size, not the one that users see: writes since the flush come after the copy. */
    struct inode source;
    if (!inode_get(fs->meta, copy->source, &source))
        return -ESTALE;
    if (!S_ISREG(source.mode))
        return -EINVAL;
    const uint64_t from = copy->source_offset;
    copy->length = MIN(copy->length, source.size - MIN(source.size, from));
    if (copy->length == 0)
        return 0;
    g_autoptr(GArray) extents =
        extents_in(fs->meta, source.id, from, from + copy->length, EXTENTS_PER_HOLD);
    if (extents->len == EXTENTS_PER_HOLD) {
        const struct extent *last = &g_array_index(extents, struct extent, extents->len - 1);
        copy->length = MIN(copy->length, extent_end(last) - from);
    }
    return 0;
}

static int share(struct fs *fs, struct copy *copy)
{
    struct inode target;
    int rc = fs_admit(fs, 0);
    if (rc == 0)
        rc = writeback_flush(fs->writeback, copy->source);
    if (rc == 0)
        rc = load_drained(fs, copy->target, &target);
    if (rc == 0)
        rc = shorten(fs, copy);
    if (rc < 0 || copy->length == 0)
        return rc;

    const uint64_t from = copy->source_offset;
    const uint64_t to = copy->target_offset;
    if (to > MAX_FILE_SIZE - copy->length)
        return -EFBIG;
    if (same_inode(copy->source, copy->target) && MAX(from, to) - MIN(from, to) < copy->length)
        return -EINVAL;
    file_share(fs->store, copy->source, from, copy->target, to, copy->length);
    return save_changed(fs, copy->target, to + copy->length);
}

ssize_t fs_copy_range(struct fs *fs, inode_id source, uint64_t source_offset, inode_id target,
                      uint64_t target_offset, size_t length)
{
    struct copy copy = {source, target, source_offset, target_offset, length};
    meta_lock(fs->meta);
    const int rc = fs_unlock_data(fs, share(fs, &copy));
    return rc < 0 ? rc : (ssize_t)copy.length;
}
