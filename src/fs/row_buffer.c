/* Fills row buffers, and reads them back. No I/O and no locks. */
#include "row_buffer.h"

#include <string.h>

enum {
    MAX_PIECES = 1024, /* bounds the time for which publishing a row holds the lock */
};

static uint64_t piece_end(const struct piece *piece)
{
    return piece->offset + piece->length;
}

static guint piece_count(const struct row_buffer *row)
{
    return row->pieces ? row->pieces->len : 0;
}

void row_buffer_release(struct row_buffer *row)
{
    buffer_release(&row->data);
    g_clear_pointer(&row->pieces, g_array_unref);
}

void row_buffer_grow(struct row_buffer *row, size_t room, size_t size)
{
    struct buffer *data = buffer_new(size);
    if (row->data)
        memcpy(data->data, row->data->data, row->length);
    else
        row->pieces = g_array_new(FALSE, FALSE, sizeof(struct piece));
    buffer_unref(row->data);
    row->data = data;
    row->room = room;
}

bool row_buffer_is_crowded(const struct row_buffer *row)
{
    return piece_count(row) >= MAX_PIECES;
}

size_t row_buffer_overwrite(struct row_buffer *row, const struct incoming *bytes)
{
    /* Only the last piece that overlaps may be changed: it would hide a change to any other. */
    for (guint i = piece_count(row); i-- > 0;) {
        const struct piece *piece = &g_array_index(row->pieces, struct piece, i);
        if (piece_end(piece) <= bytes->offset || piece->offset >= bytes->offset + bytes->length)
            continue;
        if (piece->offset > bytes->offset)
            return 0;
        const size_t taken = MIN(bytes->length, piece_end(piece) - bytes->offset);
        memcpy(row->data->data + piece->at + (bytes->offset - piece->offset), bytes->data, taken);
        return taken;
    }
    return 0;
}

size_t row_buffer_append(struct row_buffer *row, const struct incoming *bytes)
{
    const size_t taken = MIN(bytes->length, row->room - row->length);
    memcpy(row->data->data + row->length, bytes->data, taken);

    const guint count = row->pieces->len;
    struct piece *last = count > 0 ? &g_array_index(row->pieces, struct piece, count - 1) : NULL;
    if (last && piece_end(last) == bytes->offset) {
        last->length += (uint32_t)taken;
    } else {
        const struct piece piece = {bytes->offset, (uint32_t)row->length, (uint32_t)taken};
        g_array_append_val(row->pieces, piece);
    }
    row->length += taken;
    return taken;
}

void patch_add(struct patch *patch, const struct row_buffer *row)
{
    for (guint i = 0; i < piece_count(row); i++) {
        const struct piece *piece = &g_array_index(row->pieces, struct piece, i);
        const uint64_t from = MAX(piece->offset, patch->offset);
        const uint64_t to = MIN(piece_end(piece), patch->offset + patch->length);
        if (from >= to)
            continue;
        if (!patch->data) {
            patch->data = buffer_new(patch->length);
            patch->parts = g_array_new(FALSE, FALSE, sizeof(struct piece));
        }
        const struct piece part = {from, (uint32_t)(from - patch->offset), (uint32_t)(to - from)};
        memcpy(patch->data->data + part.at, row->data->data + piece->at + (from - piece->offset),
               part.length);
        g_array_append_val(patch->parts, part);
    }
}

static int by_offset(const void *left, const void *right)
{
    const struct piece *a = left;
    const struct piece *b = right;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

bool patch_covers_all(struct patch *patch)
{
    if (!patch->data)
        return false;
    g_array_sort(patch->parts, by_offset);
    uint64_t reached = patch->offset;
    for (guint i = 0; i < patch->parts->len; i++) {
        const struct piece *part = &g_array_index(patch->parts, struct piece, i);
        if (part->offset > reached)
            return false;
        reached = MAX(reached, piece_end(part));
    }
    return reached == patch->offset + patch->length;
}

void patch_apply(const struct patch *patch, uint8_t *range)
{
    for (guint i = 0; patch->data && i < patch->parts->len; i++) {
        const struct piece *part = &g_array_index(patch->parts, struct piece, i);
        memcpy(range + part->at, patch->data->data + part->at, part->length);
    }
}

void patch_release(struct patch *patch)
{
    buffer_release(&patch->data);
    g_clear_pointer(&patch->parts, g_array_unref);
}
