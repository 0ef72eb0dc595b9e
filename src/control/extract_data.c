/* Copies every byte of a file that can be verified, and notes the ranges that cannot. */
#include "extract.h"

#include "corefs/clock.h"
#include "corefs/file_data.h"

#include <errno.h>
#include <unistd.h>

struct copy {
    struct extraction *extraction;
    inode_id file;
    int fd;
    GArray *lost;
    struct read_stream stream;
};

int extraction_advance(struct extraction *extraction, uint64_t bytes, struct error *err)
{
    extraction->activity.done += bytes;
    extraction->activity.bytes += bytes;
    extraction->activity.elapsed_ms = clock_ms() - extraction->began;
    if (extraction->progress->report(extraction->progress->context, &extraction->activity))
        return 0;
    return error_set(err, -ECANCELED, "stopped before the end");
}

static int write_spans(int fd, const GArray *spans, uint64_t offset, struct error *err)
{
    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = &g_array_index(spans, struct span, i);
        for (size_t done = 0; done < span->length;) {
            const ssize_t written =
                pwrite(fd, span->data + done, span->length - done, (off_t)(offset + done));
            if (written <= 0) {
                const int rc = last_errno();
                return error_sys(err, rc, "write");
            }
            done += (size_t)written;
        }
        offset += span->length;
    }
    return 0;
}

static int copy_range(struct copy *copy, struct byte_range range, bool *readable, struct error *err)
{
    struct store *store = copy->extraction->store;
    g_autoptr(GArray) spans = spans_new();
    meta_lock(store_meta(store));
    struct file_read *read =
        file_read_begin(store, copy->file, range.from, range.to - range.from, &copy->stream);
    const int rc = meta_unlock(store_meta(store), err);
    *readable = file_read_finish(read, spans, NULL) == 0;
    return rc == 0 && *readable ? write_spans(copy->fd, spans, range.from, err) : rc;
}

static void note_lost(GArray *lost, struct byte_range range)
{
    struct byte_range *last =
        lost->len ? &g_array_index(lost, struct byte_range, lost->len - 1) : NULL;
    if (last && last->to == range.from)
        last->to = range.to;
    else
        g_array_append_val(lost, range);
}

/* Chunk by chunk, since each has a checksum of its own and so is readable whole or not at all. */
static int salvage(struct copy *copy, const struct extent *extent, struct byte_range range,
                   struct error *err)
{
    struct meta *meta = store_meta(copy->extraction->store);
    AUTO(row_release) struct row row = {0};
    meta_lock(meta);
    const uint64_t block_length = row_load(meta, extent->row, &row) ? row.block_length : CHUNK_SIZE;
    int rc = meta_unlock(meta, err);
    while (rc == 0 && range.from < range.to) {
        const uint64_t in_block = (extent->at + range.from - extent->offset) % block_length;
        const uint64_t length = MIN(CHUNK_SIZE - in_block % CHUNK_SIZE, block_length - in_block);
        const struct byte_range chunk = {range.from, MIN(range.from + length, range.to)};
        bool readable = false;
        rc = copy_range(copy, chunk, &readable, err);
        if (!readable)
            note_lost(copy->lost, chunk);
        range.from = chunk.to;
    }
    return rc;
}

int extract_data(struct extraction *extraction, const struct inode *file, int fd, GArray *lost,
                 struct error *err)
{
    struct copy copy = {.extraction = extraction, .file = file->id, .fd = fd, .lost = lost};
    struct meta *meta = store_meta(extraction->store);
    if (ftruncate(fd, (off_t)file->size) < 0) {
        const int rc = last_errno();
        return error_sys(err, rc, "set the size");
    }
    for (uint64_t offset = 0; offset < file->size;) {
        meta_lock(meta);
        g_autoptr(GArray) extents = extents_in(meta, file->id, offset, file->size, 1);
        int rc = meta_unlock(meta, err);
        if (rc < 0 || extents->len == 0)
            return rc;
        const struct extent *extent = &g_array_index(extents, struct extent, 0);
        const uint64_t from = MAX(offset, extent->offset);
        offset = from + MIN(MIN(extent_end(extent), file->size) - from, 64 * MIB);
        const struct byte_range range = {from, offset};
        bool readable = false;
        rc = copy_range(&copy, range, &readable, err);
        if (rc == 0 && !readable)
            rc = salvage(&copy, extent, range, err);
        if (rc == 0)
            rc = extraction_advance(extraction, range.to - range.from, err);
        if (rc < 0)
            return rc;
    }
    return 0;
}
