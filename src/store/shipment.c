/* Appends blocks to segments.
 *
 * Each shipment starts on a fresh page, so a torn write can only harm blocks that were shipped
 * together, none of which the map names before all have been written. A segment is left for good
 * once its backend has been away or has dropped a write, and no later opening of the pool appends
 * to it. */
#include "state.h"

#include <errno.h>
#include <string.h>

enum {
    SMALL_BLOCK = 32 << 10, /* these are copied together, to share one write */
    RUN_BYTES = 512 << 10,
    MOST_IN_FLIGHT = 32 << 20,
    CRUMBS_TO_PAVE = 32,
    PAVING_BYTES = 512 << 10,
    ZEROS_BYTES = PAVING_BYTES - 1, /* so that the file's length tells that it ends in paving */
    LEAST_PAVED = PAVING_BYTES / 4, /* ahead of the writer */
};

/* What a shipment has for one backend. */
struct consignment {
    int result;
    uint64_t lost_writes;
    uint64_t reserved;
    segment_id run_segment;
    uint64_t run_offset;
    struct span run;
    struct stream *paving; /* a stream that it writes zeros ahead in */
    struct io_request zeros;
};

struct shipment {
    struct store *store;
    uint64_t number;
    bool upkeep;
    bool syncs_at_once;
    struct consignment *consignments[BACKEND_SLOTS];
    GArray *segments; /* of struct segment, that it keeps busy */
    struct io_batch *batch;
    GByteArray *targets; /* the backend of each request in the batch */
    size_t in_flight;
};

struct busy {
    gint64 segment;
    unsigned shipments;
};

struct shipment *shipment_new(struct store *store, bool upkeep)
{
    struct shipment *shipment = g_new0(struct shipment, 1);
    shipment->store = store;
    shipment->upkeep = upkeep;
    shipment->segments = g_array_new(FALSE, FALSE, sizeof(struct segment));
    shipment->targets = g_byte_array_new();
    return shipment;
}

void shipment_expect_commit(struct shipment *shipment)
{
    const struct store *store = shipment->store;
    shipment->syncs_at_once = store->commits.begun == store->commits.finished &&
                              g_hash_table_size(store->busy_segments) == 0;
}

static void keep_busy(struct shipment *shipment, segment_id id, backend_id backend)
{
    GHashTable *table = shipment->store->busy_segments;
    struct busy *busy = g_hash_table_lookup(table, &id.value);
    if (!busy) {
        busy = g_new(struct busy, 1);
        *busy = (struct busy){.segment = (gint64)id.value};
        g_hash_table_add(table, busy);
    }
    busy->shipments++;
    const struct segment segment = {.id = id, .backend = backend};
    g_array_append_val(shipment->segments, segment);
}

static uint64_t segment_limit(const struct backend_health *health)
{
    return CLAMP(health->size / 128, 256 * KIB, 256 * MIB);
}

/* Syncing a file that has grown costs twice as much as syncing one that has not. So ahead of a
 * writer that syncs every few bytes, the segment is filled with zeros, a stretch at a time. */
static void pave(struct shipment *shipment, struct stream *stream, backend_id backend,
                 const struct backend_health *health)
{
    struct consignment *consignment = shipment->consignments[backend];
    const uint64_t from = MAX(stream->paved, stream->end + LEAST_PAVED / 2);
    if (shipment->upkeep || stream->crumbs < CRUMBS_TO_PAVE || stream->paver ||
        consignment->paving || stream->paved > stream->end + LEAST_PAVED ||
        from + PAVING_BYTES > segment_limit(health) || health->free < 64 * PAVING_BYTES)
        return;
    stream->paved_from = from;
    stream->paved = from + PAVING_BYTES;
    stream->paver = shipment->number;
    consignment->paving = stream;
    consignment->zeros = (struct io_request){.kind = IO_WRITE,
                                             .backend = backend,
                                             .file = segment_file(stream->segment),
                                             .offset = from,
                                             .span = {.length = ZEROS_BYTES}};
    segment_grow(shipment->store->meta, stream->segment, backend, from + ZEROS_BYTES);
}

uint64_t segment_sure_length(uint64_t file_length)
{
    const bool ends_in_paving = file_length % BLOCK_ALIGN != 0;
    return file_length - MIN(file_length, ends_in_paving ? PAVING_BYTES + LEAST_PAVED : 0);
}

struct block shipment_reserve(struct shipment *shipment, backend_id backend, uint32_t length)
{
    struct store *store = shipment->store;
    const struct backend_health health = fleet_health(store->fleet, backend);
    if (!shipment->number)
        shipment->number = ++store->shipments;
    if (health.state != BACKEND_ONLINE)
        return (struct block){.backend = backend};
    if (!shipment->consignments[backend]) {
        shipment->consignments[backend] = g_new0(struct consignment, 1);
        shipment->consignments[backend]->lost_writes = health.lost_writes;
    }

    struct stream *stream =
        &store->streams[backend][2 * shipment->upkeep + is_direct_length(length)];
    if (!stream->segment.value || stream->arrivals != health.arrivals ||
        stream->lost_writes != health.lost_writes || stream->end + length > segment_limit(&health))
        *stream = (struct stream){.segment = {fleet_next_serial(store->fleet)},
                                  .arrivals = health.arrivals,
                                  .lost_writes = health.lost_writes};
    if (stream->shipment != shipment->number) {
        stream->shipment = shipment->number;
        stream->crumbs = stream->end - stream->began <= PAGE_BYTES ? stream->crumbs + 1 : 0;
        stream->began = stream->end = round_up(stream->end, PAGE_BYTES);
        keep_busy(shipment, stream->segment, backend);
        pave(shipment, stream, backend, &health);
    }
    /* Zeros that are still on their way would land on the block. */
    if (stream->paver && stream->end + length > stream->paved_from)
        stream->end = MAX(stream->end, stream->paved);
    const struct block block = {
        .backend = backend, .segment = stream->segment, .offset = stream->end};
    stream->end += length;
    shipment->consignments[backend]->reserved += length;
    store->unwritten[backend] += length;
    segment_grow(store->meta, stream->segment, backend, stream->end);
    return block;
}

static void submit(struct shipment *shipment, const struct io_request *request)
{
    if (!shipment->batch)
        shipment->batch = io_batch_new(shipment->store->fleet);
    io_submit(shipment->batch, request);
    g_byte_array_append(shipment->targets, &request->backend, 1);
    shipment->in_flight += request->span.length;
}

static void collect(struct shipment *shipment)
{
    if (!shipment->batch)
        return;
    io_wait(shipment->batch);
    for (guint i = 0; i < shipment->targets->len; i++) {
        const int rc = io_result(shipment->batch, i);
        if (rc < 0)
            shipment->consignments[shipment->targets->data[i]]->result = rc == -ENOSPC ? rc : -EIO;
    }
    io_batch_release(&shipment->batch);
    g_byte_array_set_size(shipment->targets, 0);
    shipment->in_flight = 0;
}

static void send_run(struct shipment *shipment, backend_id backend)
{
    struct consignment *consignment = shipment->consignments[backend];
    if (!consignment || !consignment->run.buffer)
        return;
    submit(shipment, &(struct io_request){.kind = IO_WRITE,
                                          .backend = backend,
                                          .file = segment_file(consignment->run_segment),
                                          .offset = consignment->run_offset,
                                          .span = consignment->run,
                                          .then_sync = shipment->syncs_at_once});
    buffer_release(&consignment->run.buffer);
}

static void add_to_run(struct shipment *shipment, const struct block *block,
                       const struct span *bytes)
{
    struct consignment *consignment = shipment->consignments[block->backend];
    struct span *run = &consignment->run;
    if (consignment->run_segment.value != block->segment.value ||
        consignment->run_offset + run->length != block->offset ||
        run->length + bytes->length > RUN_BYTES)
        send_run(shipment, block->backend);
    if (!run->buffer) {
        *run = (struct span){buffer_new(bytes->length), NULL, 0};
        consignment->run_segment = block->segment;
        consignment->run_offset = block->offset;
    } else if (run->length + bytes->length > run->buffer->size) {
        struct buffer *larger = buffer_new(MIN(4 * (run->length + bytes->length), RUN_BYTES));
        memcpy(larger->data, run->data, run->length);
        buffer_unref(run->buffer);
        run->buffer = larger;
    }
    run->data = run->buffer->data;
    memcpy(run->data + run->length, bytes->data, bytes->length);
    run->length += bytes->length;
}

void shipment_put(struct shipment *shipment, const struct block *block, uint32_t length,
                  uint32_t at, const struct span *bytes)
{
    if (!block->segment.value || bytes->length == 0)
        return;
    if (shipment->in_flight >= MOST_IN_FLIGHT)
        collect(shipment);
    if (length <= SMALL_BLOCK && bytes->length == length) {
        add_to_run(shipment, block, bytes);
        return;
    }
    submit(shipment, &(struct io_request){.kind = IO_WRITE,
                                          .backend = block->backend,
                                          .file = segment_file(block->segment),
                                          .offset = block->offset + at,
                                          .span = *bytes,
                                          .direct = is_direct_length(length)});
}

static void send_zeros(struct shipment *shipment, struct consignment *consignment)
{
    if (!consignment || consignment->zeros.span.length == 0)
        return;
    AUTO(buffer_release) struct buffer *buffer = buffer_new(PAVING_BYTES);
    consignment->zeros.span =
        (struct span){buffer, memset(buffer->data, 0, ZEROS_BYTES), ZEROS_BYTES};
    submit(shipment, &consignment->zeros);
    consignment->zeros.span = (struct span){0};
}

void shipment_wait(struct shipment *shipment)
{
    EACH_BACKEND(id) {
        send_run(shipment, id);
        send_zeros(shipment, shipment->consignments[id]);
    }
    collect(shipment);
    EACH_BACKEND(id) {
        if (!shipment->consignments[id])
            continue;
        shipment->store->unwritten[id] -= shipment->consignments[id]->reserved;
        shipment->consignments[id]->reserved = 0;
    }
}

void shipment_sync(struct shipment *shipment)
{
    shipment_wait(shipment);
    EACH_BACKEND(id)
        if (shipment->consignments[id])
            submit(shipment, &(struct io_request){.kind = IO_SYNC, .backend = id});
    collect(shipment);
    EACH_BACKEND(id) {
        struct consignment *consignment = shipment->consignments[id];
        if (consignment &&
            fleet_health(shipment->store->fleet, id).lost_writes != consignment->lost_writes)
            consignment->result = -EIO;
    }
}

int shipment_result(const struct shipment *shipment, backend_id backend)
{
    return shipment->consignments[backend] ? shipment->consignments[backend]->result : -EIO;
}

uint64_t shipment_lost_writes(const struct shipment *shipment, backend_id backend)
{
    return shipment->consignments[backend]->lost_writes;
}

static void seal(struct store *store, const struct segment *segment)
{
    for (unsigned i = 0; i < STREAMS; i++)
        if (store->streams[segment->backend][i].segment.value == segment->id.value)
            store->streams[segment->backend][i] = (struct stream){0};
}

bool store_seal_idle_segment(struct store *store, const struct segment *segment)
{
    if (g_hash_table_contains(store->busy_segments, &segment->id.value))
        return false;
    seal(store, segment);
    return true;
}

void shipment_free(struct shipment *shipment)
{
    struct store *store = shipment->store;
    for (guint i = 0; i < shipment->segments->len; i++) {
        const struct segment *segment = &g_array_index(shipment->segments, struct segment, i);
        struct busy *busy = g_hash_table_lookup(store->busy_segments, &segment->id.value);
        if (--busy->shipments == 0)
            g_hash_table_remove(store->busy_segments, &segment->id.value);
        if (shipment_result(shipment, segment->backend) < 0)
            seal(store, segment);
    }
    EACH_BACKEND(id) {
        g_autofree struct consignment *consignment = shipment->consignments[id];
        if (consignment && consignment->paving && consignment->paving->paver == shipment->number)
            consignment->paving->paver = 0;
    }
    g_array_unref(shipment->segments);
    g_byte_array_unref(shipment->targets);
    g_free(shipment);
    store->roster_at = 0;
}
