/* Reads a range of a file: decides, for each extent, how much of its row to fetch.
 *
 * A random read fetches only its own chunks. A sequential one fetches whole rows, ahead of the
 * reader; that keeps all k backends busy, and lets a lost block be decoded from blocks that are
 * wanted anyway. */
#include "fetch.h"

#include "corefs/clock.h"

#include <errno.h>
#include <inttypes.h>

enum {
    STREAK_BYTES = 1 << 20,     /* read in order before a reader counts as sequential */
    LATEST_BYTES = 8 << 20,     /* the furthest that a request falls behind later ones */
    WHOLE_ROW_BYTES = 48 << 20, /* longer rows are fetched a window at a time */
    WINDOW_BYTES = 1 << 20,
    AHEAD_BYTES = 24 << 20,
    AHEAD_EXTENTS = 32,
};

/* Bytes `from` to `to` of a row's data, or that many zeros if there is no fetch. */
struct part {
    struct fetch *fetch;
    uint32_t from, to;
    bool shared; /* from the cache, and perhaps begun long ago */
};

struct file_read {
    struct store *store;
    GArray *parts;
    GPtrArray *ahead; /* fetches to start */
    unsigned epoch;
    bool failed;
};

enum pace {
    PACE_RANDOM,
    PACE_BULK, /* not at the head of a stream, but the rest of its row is likely to be wanted */
    PACE_SEQUENTIAL,
};

/* The kernel's read-ahead arrives on several threads, and so out of order. A request that has been
 * overtaken must neither end the stream nor fetch onward, where the others have been already. */
static enum pace follow(struct read_stream *stream, uint64_t offset, size_t length)
{
    const uint64_t slack = 8 * (uint64_t)length;
    const bool leads = offset + length > stream->next;
    const bool overtaken =
        !leads && length <= stream->skipped && offset + LATEST_BYTES >= stream->next;
    if (leads ? offset > stream->next + slack : !overtaken)
        *stream = (struct read_stream){.next = offset - MIN(offset, slack)};

    const bool streak = stream->run >= STREAK_BYTES;
    if (overtaken) {
        stream->skipped -= length;
    } else {
        stream->skipped += offset - MIN(offset, stream->next);
        stream->next = offset + length;
        stream->run += length;
    }
    if (streak && !overtaken)
        return PACE_SEQUENTIAL;
    const bool from_start = offset <= stream->run + slack;
    return length > CHUNK_SIZE && (streak || from_start) ? PACE_BULK : PACE_RANDOM;
}

/* The smallest window of whole `unit`s that covers a range of the row's data. */
static struct window window_over(const struct row *row, uint32_t from, uint32_t to, uint32_t unit)
{
    const column_set columns = row_columns(row->block_length, from, to);
    if (columns_count(columns) > 1)
        return (struct window){columns, 0, row->block_length};
    const uint32_t start = (uint32_t)round_down(from % row->block_length, unit);
    const uint64_t stop = round_up((to - 1) % row->block_length + 1, unit);
    return (struct window){columns, start, (uint32_t)MIN(stop, row->block_length) - start};
}

static bool is_fetched_whole(const struct row *row)
{
    return row->length <= WHOLE_ROW_BYTES;
}

/* Where the part that starts at `from` must end, so that one window serves it well. */
static uint32_t part_end(const struct row *row, uint32_t from, uint32_t to)
{
    if (is_fetched_whole(row) &&
        (row->block_length <= CHUNK_SIZE || to - from >= 2 * row->block_length))
        return to;
    const uint32_t at = from % row->block_length;
    const uint64_t stop =
        is_fetched_whole(row) ? row->block_length : round_up(at + 1, WINDOW_BYTES);
    return MIN(to, from - at + (uint32_t)MIN(stop, row->block_length));
}

static bool extent_is_degraded(struct store *store, const struct row *row,
                               const struct extent *extent)
{
    return row_is_degraded(store, row,
                           row_columns(row->block_length, extent->at, extent->at + extent->length));
}

/* Puts in the cache a fetch of what the extent has from `from` on, or of its next window. */
static struct fetch *fetch_onward(struct store *store, const struct row *row,
                                  const struct extent *extent, uint32_t from, uint32_t taken)
{
    uint32_t to = extent->at + extent->length;
    const bool degraded = extent_is_degraded(store, row, extent);
    if (!is_fetched_whole(row))
        to = part_end(row, from, to);
    else if (degraded)
        from = extent->at;
    const struct window window =
        window_over(row, from, to, is_fetched_whole(row) ? CHUNK_SIZE : WINDOW_BYTES);
    if (!cache_make_room(store->cache, window_bytes(window), degraded && taken > 0))
        return NULL;
    struct fetch *fetch = fetch_new(store, row, window, degraded);
    cache_add(store->cache, fetch, (int64_t)to - from - taken);
    return fetch;
}

static void add_part(struct file_read *read, const struct row *row, const struct extent *extent,
                     struct part part, enum pace pace)
{
    struct store *store = read->store;
    const struct window window = window_over(row, part.from, part.to, CHUNK_SIZE);
    part.fetch = cache_find(store->cache, row->id, window, part.to - part.from);
    part.shared = part.fetch != NULL;
    if (!part.fetch &&
        (pace == PACE_SEQUENTIAL || (pace == PACE_BULK && extent_is_degraded(store, row, extent))))
        part.fetch = fetch_onward(store, row, extent, part.from, part.to - part.from);
    if (!part.fetch)
        part.fetch = fetch_new(store, row, window, row_is_degraded(store, row, window.columns));
    g_array_append_val(read->parts, part);
}

static void add_extent(struct file_read *read, const struct extent *extent,
                       const struct extent *wanted, enum pace pace)
{
    AUTO(row_release) struct row row = {0};
    if (!row_load(read->store->meta, extent->row, &row) ||
        (uint64_t)extent->at + extent->length > row.length) {
        read->failed = true;
        return;
    }
    const uint32_t end = wanted->at + wanted->length;
    for (struct part part = {.from = wanted->at}; part.from < end; part.from = part.to) {
        part.to = part_end(&row, part.from, end);
        add_part(read, &row, extent, part, pace);
    }
}

static void add_zeros(struct file_read *read, uint64_t length)
{
    const struct part part = {.to = (uint32_t)length};
    if (length > 0)
        g_array_append_val(read->parts, part);
}

static void fetch_extent_ahead(struct file_read *read, const struct extent *extent,
                               const struct extent *wanted)
{
    struct store *store = read->store;
    AUTO(row_release) struct row row = {0};
    if (!row_load(store->meta, extent->row, &row) ||
        (uint64_t)extent->at + extent->length > row.length)
        return;
    const uint32_t end = wanted->at + wanted->length;
    for (uint32_t from = wanted->at; from < end;
         from = is_fetched_whole(&row) ? end : part_end(&row, from, end)) {
        struct fetch *fetch =
            cache_find(store->cache, row.id, window_over(&row, from, from + 1, CHUNK_SIZE), 0);
        if (!fetch)
            fetch = fetch_onward(store, &row, extent, from, 0);
        if (fetch)
            g_ptr_array_add(read->ahead, fetch);
    }
}

static void fetch_ahead(struct file_read *read, inode_id file, struct read_stream *stream)
{
    const uint64_t from = MAX(stream->next, stream->ahead);
    const uint64_t to = stream->next + MIN(2 * stream->run, AHEAD_BYTES);
    g_autoptr(GArray) extents = extents_in(read->store->meta, file, from, to, AHEAD_EXTENTS);
    for (guint i = 0; i < extents->len; i++) {
        const struct extent *extent = &g_array_index(extents, struct extent, i);
        const bool whole = extent->length <= WHOLE_ROW_BYTES;
        const struct extent wanted = extent_clip(extent, from, whole ? UINT64_MAX : to);
        fetch_extent_ahead(read, extent, &wanted);
        stream->ahead = extent_end(&wanted);
    }
}

struct file_read *file_read_begin(struct store *store, inode_id file, uint64_t offset,
                                  size_t length, struct read_stream *stream)
{
    struct file_read *read = g_new(struct file_read, 1);
    *read = (struct file_read){
        .store = store,
        .parts = g_array_new(FALSE, FALSE, sizeof(struct part)),
        .ahead = g_ptr_array_new(),
        .epoch = store->reader_epoch,
    };
    store->readers[read->epoch]++;
    const enum pace pace = stream ? follow(stream, offset, length) : PACE_RANDOM;

    const uint64_t end = offset + length;
    g_autoptr(GArray) extents = extents_in(store->meta, file, offset, end, SIZE_MAX);
    for (guint i = 0; i < extents->len; i++) {
        const struct extent *extent = &g_array_index(extents, struct extent, i);
        const struct extent wanted = extent_clip(extent, offset, end);
        add_zeros(read, wanted.offset - offset);
        add_extent(read, extent, &wanted, pace);
        offset = extent_end(&wanted);
    }
    add_zeros(read, end - offset);

    if (stream)
        store->last_read = clock_ms();
    if (pace == PACE_SEQUENTIAL)
        fetch_ahead(read, file, stream);
    read->failed |= meta_has_failed(store->meta);
    return read;
}

static column_set columns_of(const struct part *part)
{
    return row_columns(part->fetch->block_length, part->from, part->to);
}

/* A wider or older fetch may fail where this part alone, now, would not. */
static void fetch_alone(struct store *store, struct part *part)
{
    AUTO(row_release) struct row row = {0};
    cache_drop(store->cache, part->fetch);
    meta_lock(store->meta);
    if (row_load(store->meta, part->fetch->row, &row)) {
        fetch_unref(part->fetch);
        part->fetch =
            fetch_new(store, &row, window_over(&row, part->from, part->to, CHUNK_SIZE), true);
    }
    (void)meta_unlock(store->meta, NULL);
}

static int finish_part(struct store *store, struct part *part, GArray *spans, struct error *err)
{
    if (!part->fetch) {
        spans_add_zeros(spans, part->to);
        return 0;
    }
    if ((fetch_finish(part->fetch) & columns_of(part)) &&
        (part->shared || window_bytes(part->fetch->window) > part->to - part->from + CHUNK_SIZE))
        fetch_alone(store, part);
    if (fetch_finish(part->fetch) & columns_of(part))
        return error_set(err, -EIO, "row %" PRIu64 ": too many of its blocks are lost",
                         part->fetch->row.value);
    fetch_add_spans(part->fetch, part->from, part->to, spans);
    return 0;
}

int file_read_finish(struct file_read *read, GArray *spans, struct error *err)
{
    struct store *store = read->store;
    struct part *parts = &g_array_index(read->parts, struct part, 0);
    for (guint i = 0; i < read->parts->len; i++)
        if (parts[i].fetch)
            fetch_start(parts[i].fetch);
    for (guint i = 0; i < read->ahead->len; i++) {
        fetch_start(read->ahead->pdata[i]);
        fetch_unref(read->ahead->pdata[i]);
    }

    int rc = read->failed ? error_set(err, -EIO, "the database cannot say where the data is") : 0;
    for (guint i = 0; i < read->parts->len; i++) {
        if (rc == 0)
            rc = finish_part(store, &parts[i], spans, err);
        if (parts[i].fetch)
            fetch_unref(parts[i].fetch);
    }
    store_count(store, TALLY_FAILED_READS, rc < 0);

    meta_lock(store->meta);
    if (--store->readers[read->epoch] == 0 && read->epoch != store->reader_epoch)
        pthread_cond_broadcast(&store->readers_left);
    (void)meta_unlock(store->meta, NULL);
    g_array_unref(read->parts);
    g_ptr_array_unref(read->ahead);
    g_free(read);
    return rc;
}

void store_wait_for_readers(struct store *store)
{
    meta_lock(store->meta);
    const unsigned old = store->reader_epoch;
    store->reader_epoch = !old;
    while (store->readers[old] > 0)
        (void)meta_wait(store->meta, &store->readers_left, NEVER);
    (void)meta_unlock(store->meta, NULL);
}
