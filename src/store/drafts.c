/* Turns users' bytes into rows: encodes them, writes their blocks, and maps them into files. */
#include "state.h"

#include "corefs/clock.h"

#include <errno.h>
#include <string.h>

enum {
    STRIP_BYTES = 2 * CHUNK_SIZE, /* of each block at a time: encoded and summed while in cache */
};

/* Keeps a shipment until the last of its drafts has been published or discarded. */
struct receipt {
    struct shipment *shipment;
    size_t drafts;
};

static uint32_t block_length_for(const struct store *store, size_t length)
{
    const unsigned k = meta_settings(store->meta)->code.k;
    return (uint32_t)round_up((length + k - 1) / k, BLOCK_ALIGN);
}

size_t store_row_capacity(const struct store *store)
{
    const struct pool_settings *settings = meta_settings(store->meta);
    return (size_t)settings->block_size * settings->code.k;
}

size_t store_row_buffer_size(const struct store *store, size_t length)
{
    return (size_t)block_length_for(store, length) * meta_settings(store->meta)->code.k;
}

static struct span block_bytes(const struct draft *draft, struct buffer *parity, unsigned column)
{
    const struct row *row = &draft->row;
    struct buffer *buffer = column < row->k ? draft->data : parity;
    const size_t index = column < row->k ? column : column - row->k;
    return (struct span){buffer, buffer->data + index * row->block_length, row->block_length};
}

static void describe(const struct store *store, struct draft *draft)
{
    const struct code code = meta_settings(store->meta)->code;
    draft->row = (struct row){
        .n = code.n,
        .k = code.k,
        .block_length = block_length_for(store, draft->length),
        .length = (uint32_t)draft->length,
        .file = draft->file,
        .directory = draft->directory,
    };
    draft->row.sums = g_new(uint32_t, row_count_sums(&draft->row));
}

static void reserve(struct store *store, struct shipment *shipment, struct row *row)
{
    backend_id homes[MAX_COLUMNS];
    place_row(store, row, homes);
    for (unsigned c = 0; c < row->n; c++)
        row->blocks[c] = shipment_reserve(shipment, homes[c], row->block_length);
}

static void put_columns(struct shipment *shipment, const struct draft *draft, struct buffer *parity,
                        unsigned from, unsigned to)
{
    for (unsigned c = from; c < to; c++) {
        const struct span bytes = block_bytes(draft, parity, c);
        shipment_put(shipment, &draft->row.blocks[c], draft->row.block_length, 0, &bytes);
    }
}

/* The data blocks are on their way while the parity is computed. */
static void encode_and_put(struct shipment *shipment, const struct draft *draft)
{
    const struct row *row = &draft->row;
    uint8_t *data = draft->data->data;
    /* An earlier try may still be reading the padding. */
    for (size_t i = draft->length; i < (size_t)row->block_length * row->k; i++)
        if (data[i] != 0)
            data[i] = 0;
    AUTO(buffer_release)
    struct buffer *parity = buffer_new((size_t)row->block_length * (row->n - row->k));
    put_columns(shipment, draft, parity, 0, row->k);

    for (size_t at = 0; at < row->block_length; at += STRIP_BYTES) {
        const size_t length = MIN(STRIP_BYTES, row->block_length - at);
        uint8_t *strips[MAX_COLUMNS];
        for (unsigned c = 0; c < row->n; c++)
            strips[c] = block_bytes(draft, parity, c).data + at;
        rs_encode(row->n, row->k, length, strips);
        for (unsigned c = 0; c < row->n; c++)
            checksum_chunks(strips[c], length, row_sums(row, c) + at / CHUNK_SIZE);
    }
    put_columns(shipment, draft, parity, row->k, row->n);
}

/* Blocks that did not arrive become owed. */
static int judge(const struct shipment *shipment, struct draft *draft)
{
    struct row *row = &draft->row;
    unsigned stored = 0;
    int failure = -EIO;
    for (unsigned c = 0; c < row->n; c++) {
        struct block *block = &row->blocks[c];
        const int rc = block->segment.value ? shipment_result(shipment, block->backend) : -EIO;
        if (rc < 0)
            *block = (struct block){.backend = block->backend};
        stored += rc == 0;
        failure = rc == -ENOSPC ? rc : failure;
    }
    const unsigned needed = draft->rewrite ? row->n : write_floor((struct code){row->n, row->k, 0});
    return stored >= needed ? 0 : failure;
}

static void receipt_drop(struct receipt *receipt)
{
    if (--receipt->drafts > 0)
        return;
    shipment_free(receipt->shipment);
    g_free(receipt);
}

void draft_discard(struct draft *draft)
{
    row_release(&draft->row);
    receipt_drop(g_steal_pointer(&draft->receipt));
}

void drafts_write(struct store *store, struct draft *const drafts[], size_t count)
{
    const bool rewrite = drafts[0]->rewrite;
    struct receipt *receipt = g_new(struct receipt, 1);
    *receipt = (struct receipt){shipment_new(store, rewrite), count + 1};
    for (size_t i = 0; i < count; i++) {
        describe(store, drafts[i]);
        drafts[i]->receipt = receipt;
    }

    meta_lock(store->meta);
    const bool allowed = store_may_change(store) == 0;
    if (count == 1 && drafts[0]->commit_follows)
        shipment_expect_commit(receipt->shipment);
    for (size_t i = 0; i < count && allowed; i++)
        reserve(store, receipt->shipment, &drafts[i]->row);
    (void)meta_unlock(store->meta, NULL);

    for (size_t i = 0; i < count && allowed; i++)
        encode_and_put(receipt->shipment, drafts[i]);
    if (rewrite)
        shipment_sync(receipt->shipment);
    else
        shipment_wait(receipt->shipment);

    meta_lock(store->meta);
    for (size_t i = 0; i < count; i++) {
        drafts[i]->result = judge(receipt->shipment, drafts[i]);
        if (drafts[i]->result < 0)
            draft_discard(drafts[i]);
    }
    receipt_drop(receipt);
    (void)meta_unlock(store->meta, NULL);
    if (!rewrite)
        store->last_write = clock_ms();
}

static void await_sync(struct store *store, const struct draft *draft)
{
    const struct row *row = &draft->row;
    for (unsigned c = 0; c < row->n; c++) {
        if (!row->blocks[c].segment.value)
            continue;
        const struct unsynced entry = {
            row->id, c, row->blocks[c],
            shipment_lost_writes(draft->receipt->shipment, row->blocks[c].backend)};
        g_array_append_val(store->commits.unsynced, entry);
    }
}

void draft_publish(struct store *store, struct draft *draft, const struct piece *pieces,
                   size_t count)
{
    struct meta *meta = store->meta;
    struct inode inode;
    if (count == 0 || !inode_get(meta, draft->file, &inode)) {
        draft_discard(draft);
        return;
    }
    struct untidy range = {.inode = draft->file, .from = UINT64_MAX};
    for (const struct piece *piece = pieces; piece < pieces + count; piece++) {
        const struct extent extent = {draft->file, piece->offset, piece->length, draft->row.id,
                                      piece->at};
        if (extent.offset < inode.size)
            inode.mapped -= extents_cut(meta, draft->file, extent.offset, extent_end(&extent));
        if (piece == pieces)
            row_add(meta, &draft->row, &extent);
        else
            extent_add(meta, &extent);
        inode.mapped += extent.length;
        inode.size = MAX(inode.size, extent_end(&extent));
        range.from = MIN(range.from, extent.offset);
        range.to = MAX(range.to, extent_end(&extent));
    }
    if (draft->mtime) {
        inode.mtime = *draft->mtime;
        inode.ctime = *draft->ctime;
    }
    inode_put(meta, &inode);
    if (!draft->rewrite)
        await_sync(store, draft);

    const bool all_in_order = count == 1 && pieces[0].length == draft->length;
    const bool stands_alone =
        draft->length == store_row_capacity(store) || draft->length == inode.mapped;
    /* Short neighbours may be worth merging with it. */
    range.from -= MIN(range.from, store_row_capacity(store) / 2);
    range.to += store_row_capacity(store) / 2;
    if (!draft->rewrite && !(all_in_order && stands_alone))
        untidy_add(meta, &range);
    draft_discard(draft);
}
