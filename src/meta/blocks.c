/* How the database holds a row's blocks: where they are, their checksums, and the way back from a
 * segment to its rows.
 *
 * A table with a record for each block took half of the time of creating a small file. So the
 * places are one value of the row, and a segment knows only which stretches of row ids it has ever
 * had a block of. */
#include "database.h"

#include "corefs/bytes.h"

enum {
    BACKEND_AT = 0,
    DAMAGED_AT = 1,
    SEGMENT_AT = 2,
    START_AT = 10,
    SUMS_PER_PART = 250, /* four such records fill a page */
    PARTS_PER_ROW = 1024,
};

G_STATIC_ASSERT(MAX_BLOCK_SIZE / CHUNK_SIZE * MAX_COLUMNS <= SUMS_PER_PART * PARTS_PER_ROW);

struct places places_encode(const struct row *row)
{
    struct places places = {.length = (size_t)row->n * PLACE_BYTES};
    for (unsigned c = 0; c < row->n; c++) {
        const struct block *block = &row->blocks[c];
        uint8_t *place = places.bytes + (size_t)c * PLACE_BYTES;
        g_assert(block->offset <= UINT32_MAX);
        place[BACKEND_AT] = block->backend;
        place[DAMAGED_AT] = block->damaged;
        put_u64(place + SEGMENT_AT, block->segment.value);
        put_u32(place + START_AT, (uint32_t)block->offset);
    }
    return places;
}

bool places_decode(const uint8_t *bytes, size_t length, struct row *row)
{
    if (row->n > MAX_COLUMNS || length != (size_t)row->n * PLACE_BYTES)
        return false;
    for (unsigned c = 0; c < row->n; c++) {
        const uint8_t *place = bytes + (size_t)c * PLACE_BYTES;
        if (place[BACKEND_AT] >= BACKEND_SLOTS)
            return false;
        row->blocks[c] = (struct block){
            .backend = place[BACKEND_AT],
            .damaged = place[DAMAGED_AT],
            .segment = {get_u64(place + SEGMENT_AT)},
            .offset = get_u32(place + START_AT),
        };
    }
    return true;
}

void sums_add(struct meta *meta, const struct row *row)
{
    uint64_t part = row->id.value * PARTS_PER_ROW;
    for (size_t done = 0; done < row_count_sums(row); done += SUMS_PER_PART) {
        const size_t count = MIN(SUMS_PER_PART, row_count_sums(row) - done);
        uint8_t bytes[SUMS_PER_PART * sizeof(uint32_t)];
        for (size_t i = 0; i < count; i++)
            put_u32(bytes + i * sizeof(uint32_t), row->sums[done + i]);
        const uint64_t id = part++;
        CHANGE(meta, "INSERT INTO sums VALUES(?, ?)", NUMBER(id),
               BLOB(bytes, count * sizeof(uint32_t)));
    }
}

bool sums_load(struct meta *meta, struct row *row)
{
    uint64_t part = row->id.value * PARTS_PER_ROW;
    const size_t total = row_count_sums(row);
    row->sums = g_new0(uint32_t, total);
    QUERY(query, meta, "SELECT id, sums FROM sums WHERE id >= ? ORDER BY id", NUMBER(part));
    for (size_t done = 0; done < total; done += SUMS_PER_PART) {
        if (!query_next(&query) || query_u64(&query, 0) != part++)
            return false;
        query_copy(&query, 1, row->sums + done,
                   MIN(SUMS_PER_PART, total - done) * sizeof(uint32_t));
    }
    for (size_t i = 0; i < total; i++)
        row->sums[i] = le32toh(row->sums[i]);
    return true;
}

void sums_remove(struct meta *meta, const struct row *row)
{
    uint64_t part = row->id.value * PARTS_PER_ROW;
    for (size_t done = 0; done < row_count_sums(row); done += SUMS_PER_PART, part++)
        CHANGE(meta, "DELETE FROM sums WHERE id = ?", NUMBER(part));
}

static bool has_block_in(const struct row *row, segment_id segment)
{
    for (unsigned c = 0; c < row->n; c++)
        if (row->blocks[c].segment.value == segment.value)
            return true;
    return false;
}

static void search_stretch(struct meta *meta, segment_id segment, uint64_t stretch, row_id after,
                           size_t limit, GArray *ids)
{
    QUERY(query, meta, "SELECT id, n, places FROM rows WHERE id >= ? AND id < ? ORDER BY id",
          NUMBER(MAX(stretch * STRETCH_ROWS, after.value + 1)),
          NUMBER((stretch + 1) * STRETCH_ROWS));
    struct row row;
    while (ids->len < limit && query_next(&query)) {
        size_t length = 0;
        const uint8_t *places = query_blob(&query, 2, &length);
        row.id.value = query_u64(&query, 0);
        row.n = query_u32(&query, 1);
        if (!places_decode(places, length, &row))
            meta_fail(meta, "a row is malformed");
        else if (has_block_in(&row, segment))
            g_array_append_val(ids, row.id);
    }
}

GArray *rows_in_segment(struct meta *meta, segment_id segment, row_id after, size_t limit)
{
    GArray *ids = g_array_new(FALSE, FALSE, sizeof(row_id));
    struct segment record;
    if (!segment_get(meta, segment, &record) || record.live == 0)
        return ids;
    QUERY(query, meta,
          "SELECT stretch FROM stretches WHERE segment = ? AND stretch >= ? ORDER BY stretch",
          NUMBER(segment.value), NUMBER((after.value + 1) / STRETCH_ROWS));
    while (ids->len < limit && query_next(&query))
        search_stretch(meta, segment, query_u64(&query, 0), after, limit, ids);
    return ids;
}
