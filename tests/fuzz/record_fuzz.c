/* The records of metadata logs and snapshots, and the chain of commits that is made of them. */
#include "fuzz.h"

#include "../../src/meta/copies.h"
#include "corefs/bytes.h"
#include "corefs/codec.h"

enum {
    PACKED_LENGTH_AT = 116,
    PACKED_SUM_AT = 120,
    HEADER_SUM_AT = 124,
    MOST_FLIPPED = 2048,
};

static GBytes *try_record(const uint8_t *bytes, size_t length)
{
    struct record record;
    if (!record_parse(bytes, length, &record) || !record_is_whole(&record, bytes, length))
        return NULL;
    g_assert_true(record.size > 0 && record.size <= length && record.size % PAGE_BYTES == 0);
    GBytes *changes = record_changes(&record, bytes);
    g_assert_true(!changes || g_bytes_get_size(changes) == record.changes_length);
    return changes;
}

/* No fuzzer guesses a checksum. */
static void try_sealed(uint8_t *bytes, size_t length)
{
    const size_t packed = MIN(get_u32(bytes + PACKED_LENGTH_AT), length - RECORD_HEADER_BYTES);
    put_u32(bytes + PACKED_SUM_AT, checksum(0, bytes + RECORD_HEADER_BYTES, packed));
    put_u32(bytes + HEADER_SUM_AT, checksum(0, bytes, HEADER_SUM_AT));
    g_bytes_unref(try_record(bytes, length));
}

/* The input is the changes, twice over so that they compress. Then it says which bits to flip. */
static void try_round_trip(const uint8_t *data, size_t size)
{
    g_autoptr(GByteArray) changes = g_byte_array_new();
    g_byte_array_append(changes, data, (guint)size);
    g_byte_array_append(changes, data, (guint)size);
    struct span span =
        record_encode(&(struct record){.kind = RECORD_COMMIT}, changes->data, changes->len);
    g_autoptr(GBytes) same = try_record(span.data, span.length);
    g_assert_nonnull(same);
    g_assert_cmpmem(g_bytes_get_data(same, NULL), g_bytes_get_size(same), changes->data,
                    changes->len);

    for (size_t i = 0; i + 4 <= MIN(size, 16); i += 4) {
        const uint32_t bit = get_u32(data + i);
        span.data[bit / 8 % MOST_FLIPPED] ^= (uint8_t)(1 << bit % 8);
        g_autoptr(GBytes) flipped = try_record(span.data, span.length);
        g_assert_true(!flipped || g_bytes_equal(flipped, same));
    }
    try_sealed(span.data, span.length);
    buffer_unref(span.buffer);
}

/* Each three bytes are a record's kind, id and parent. */
static void try_chain(const uint8_t *data, size_t size)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    for (size_t i = 0; i + 3 <= MIN(size, 300); i += 3) {
        const struct found_record next = {
            .record = {.kind = data[i] % 4 ? RECORD_COMMIT : RECORD_NOTE,
                       .id = {data[i + 1] / 2, data[i + 1] % 2},
                       .parent = {data[i + 2] / 2, data[i + 2] % 2}}};
        g_array_append_val(found, next);
    }
    struct commit_id head = {1, 0};
    g_autoptr(GArray) chain = chain_from(found, head);
    for (guint i = 0; i < chain->len; i++) {
        const struct record *next = &g_array_index(chain, struct found_record, i).record;
        g_assert_true(next->kind == RECORD_COMMIT && commit_same(next->parent, head));
        head = next->id;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_bytes_unref(try_record(data, size));
    const size_t length = round_up(size + 1, PAGE_BYTES);
    g_autofree uint8_t *pages = g_malloc0(length);
    memcpy(pages, data, size);
    try_sealed(pages, length);
    try_round_trip(data, size);
    try_chain(data, size);
    return 0;
}
