/* Moves the bytes of a job, in slices, so that long blocks need no more memory than short ones. */
#include "jobs.h"

struct transfer {
    struct upkeep *upkeep;
    struct job *job;
    struct shipment *shipment;
    enum scheduler scheduler;
    uint32_t offset, slice;
    struct cells bad, fetched;
    uint64_t bytes, column_bytes;
    struct gather *gathers[MAX_MEMBERS]; /* of this slice: one, or one for each member */
};

static void ship(struct transfer *transfer, unsigned r, unsigned c, const struct span *bytes)
{
    const struct job *job = transfer->job;
    shipment_put(transfer->shipment, &job->placed[r][c], job->group.rows[r].block_length,
                 transfer->offset, bytes);
    transfer->upkeep->bytes += bytes->length;
}

/* The blocks of a row that are really to be written. */
static column_set to_write(const struct job *job, unsigned r)
{
    column_set columns = 0;
    EACH_COLUMN(c, job->write.row[r] & ~job->failed.row[r])
        columns |= job->placed[r][c].segment.value ? column_bit(c) : 0;
    return columns;
}

/* Gathers `count` rows of the job from `first` on, with `extra` columns of each beside its own. */
static struct gather *start(struct transfer *transfer, unsigned first, unsigned count,
                            column_set extra)
{
    struct gather_request request = {
        .rows = &transfer->job->group.rows[first],
        .count = count,
        .offset = transfer->offset,
        .length = transfer->slice,
        .scheduler = transfer->scheduler,
    };
    for (unsigned r = 0; r < count; r++) {
        request.wanted.row[r] = to_write(transfer->job, first + r) | extra;
        request.bad.row[r] = transfer->bad.row[first + r];
    }
    return gather_start(transfer->upkeep->store, &request);
}

static void finish(struct transfer *transfer, struct gather *gather, unsigned first, unsigned count)
{
    const struct gather_outcome *outcome = gather_finish(gather);
    transfer->bytes += outcome->bytes;
    transfer->column_bytes += outcome->column_bytes;
    for (unsigned r = 0; r < count; r++) {
        transfer->bad.row[first + r] = outcome->bad.row[r];
        transfer->fetched.row[first + r] |= outcome->fetched.row[r];
        transfer->job->failed.row[first + r] |= outcome->stuck.row[r];
        EACH_COLUMN(c, to_write(transfer->job, first + r)) {
            const struct span bytes = gather_block(gather, r, c);
            ship(transfer, first + r, c, &bytes);
        }
    }
}

static void start_slice(struct transfer *transfer)
{
    const struct job *job = transfer->job;
    if (!job->forming)
        transfer->gathers[0] = start(transfer, 0, job->group.count, 0);
    for (unsigned r = 0; job->forming && r + 1 < job->group.count; r++)
        transfer->gathers[r] = start(transfer, r, 1, columns_below(job->group.rows[r].k));
}

/* Each member drops out where its block ends. */
static void xor_column(struct gather *const *members, unsigned count, unsigned column,
                       const struct span *target)
{
    for (size_t at = 0, end = 0; at < target->length; at = end) {
        uint8_t *sources[MAX_MEMBERS];
        unsigned taken = 0;
        end = target->length;
        for (unsigned r = 0; r < count; r++) {
            const struct span block = gather_block(members[r], 0, column);
            if (block.length > at) {
                sources[taken++] = block.data + at;
                end = MIN(end, block.length);
            }
        }
        xor_blocks(target->data + at, end - at, sources, taken);
    }
}

/* The code is linear, so the XOR of the members' parity is the parity of the XOR of their data.
 * Computing it so saves reading the members' parity. */
static void make_xor_slice(struct transfer *transfer, struct gather *const *members)
{
    const unsigned last = transfer->job->group.count - 1;
    const struct row *row = &transfer->job->group.rows[last];
    const size_t length = MIN(transfer->slice, row->block_length - transfer->offset);
    AUTO(buffer_release) struct buffer *buffer = buffer_new(length * row->n);
    uint8_t *blocks[MAX_COLUMNS];
    for (unsigned c = 0; c < row->n; c++) {
        blocks[c] = buffer->data + c * length;
        if (c < row->k)
            xor_column(members, last, c, &(struct span){buffer, blocks[c], length});
    }
    rs_encode(row->n, row->k, length, blocks);
    for (unsigned c = 0; c < row->n; c++) {
        checksum_chunks(blocks[c], length, row_sums(row, c) + transfer->offset / CHUNK_SIZE);
        ship(transfer, last, c, &(struct span){buffer, blocks[c], length});
    }
}

static void finish_slice(struct transfer *transfer)
{
    const struct job *job = transfer->job;
    if (!job->forming)
        finish(transfer, transfer->gathers[0], 0, job->group.count);
    for (unsigned r = 0; job->forming && r + 1 < job->group.count; r++)
        finish(transfer, transfer->gathers[r], r, 1);
    if (job->forming && cells_count(&job->failed) == 0)
        make_xor_slice(transfer, transfer->gathers);
    for (unsigned r = 0; r < MAX_MEMBERS; r++)
        gather_release(&transfer->gathers[r]);
}

static void count_repair(const struct transfer *transfer)
{
    const struct job *job = transfer->job;
    struct store *store = transfer->upkeep->store;
    column_set rebuilt = 0;
    for (unsigned r = 0; r < job->group.count; r++)
        rebuilt |= job->write.row[r] & job->lost.row[r];
    if (!rebuilt || job->forming)
        return;
    store_count(store, TALLY_REPAIR_BLOCKS_READ, cells_count(&transfer->fetched));
    store_count(store, TALLY_REPAIR_COLUMN_BYTES, transfer->column_bytes);
    store_count(store, TALLY_REPAIR_ROW_BYTES, transfer->bytes - transfer->column_bytes);
}

struct transfer *transfer_start(struct job_list *list, struct job *job, struct shipment *shipment)
{
    struct transfer *transfer = g_new(struct transfer, 1);
    *transfer = (struct transfer){
        .upkeep = list->upkeep,
        .job = job,
        .shipment = shipment,
        .scheduler = list->pass->scheduler,
        .slice = gather_slice(job->group.rows, job->group.count),
    };
    start_slice(transfer);
    return transfer;
}

void transfer_finish(struct transfer *transfer)
{
    struct job *job = transfer->job;
    const struct group *group = &job->group;
    for (;;) {
        finish_slice(transfer);
        transfer->offset += transfer->slice;
        if (transfer->offset >= longest_block(group->rows, group->count) ||
            (job->forming && cells_count(&job->failed) > 0))
            break;
        start_slice(transfer);
    }
    transfer->upkeep->bytes += transfer->bytes;
    count_repair(transfer);
    record_findings(transfer->upkeep, group->rows, group->count, &transfer->bad);
    for (unsigned r = 0; r < group->count; r++)
        job->lost.row[r] |= transfer->bad.row[r];
    g_free(transfer);
}
