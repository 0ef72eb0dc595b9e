/* Encodes and parses the records of logs and snapshots. */
#include "record.h"

#include "corefs/bytes.h"
#include "corefs/codec.h"

#include <zstd.h>

static const uint8_t magic[8] = {'c', 'o', 'r', 'e', 'f', 's', 'M', 'R'};

enum {
    VERSION_AT = 8,
    KIND_AT = 12,
    POOL_AT = 16,
    ID_AT = 32,
    PARENT_AT = 48,
    BASE_AT = 64,
    BASE_BYTES_AT = 72,
    HOLDERS_AT = 80,
    CHANGES_LENGTH_AT = 112,
    PACKED_LENGTH_AT = 116,
    PACKED_SUM_AT = 120,
    HEADER_SUM_AT = 124,

    ZSTD_LEVEL = 1,
    ZSTD_BEST_RATIO = 32768, /* a block of 128 KiB takes at least 4 bytes */
};

static void put_commit(uint8_t *at, struct commit_id id)
{
    put_u64(at, id.serial);
    put_u64(at + 8, id.token);
}

static struct commit_id get_commit(const uint8_t *at)
{
    return (struct commit_id){get_u64(at), get_u64(at + 8)};
}

/* Changes that fit in the record's one page anyway are stored as they are. */
static size_t pack(uint8_t *to, size_t room, const void *changes, size_t length)
{
    if (RECORD_HEADER_BYTES + length > PAGE_BYTES) {
        const size_t packed = ZSTD_compress(to, room, changes, length, ZSTD_LEVEL);
        if (!ZSTD_isError(packed) && packed < length)
            return packed;
    }
    if (length > 0)
        memcpy(to, changes, length);
    return length;
}

struct span record_encode(const struct record *record, const void *changes, size_t length)
{
    struct buffer *buffer = buffer_new(round_up(RECORD_HEADER_BYTES + length, PAGE_BYTES));
    uint8_t *bytes = buffer->data;
    uint8_t *payload = bytes + RECORD_HEADER_BYTES;
    const size_t packed = pack(payload, length, changes, length);
    const size_t size = round_up(RECORD_HEADER_BYTES + packed, PAGE_BYTES);
    memset(payload + packed, 0, size - RECORD_HEADER_BYTES - packed);

    memcpy(bytes, magic, sizeof magic);
    put_u32(bytes + VERSION_AT, FORMAT_VERSION);
    put_u32(bytes + KIND_AT, record->kind);
    memcpy(bytes + POOL_AT, &record->pool, sizeof record->pool);
    put_commit(bytes + ID_AT, record->id);
    put_commit(bytes + PARENT_AT, record->parent);
    put_u64(bytes + BASE_AT, record->base);
    put_u64(bytes + BASE_BYTES_AT, record->base_bytes);
    memcpy(bytes + HOLDERS_AT, &record->holders, sizeof record->holders);
    put_u32(bytes + CHANGES_LENGTH_AT, (uint32_t)length);
    put_u32(bytes + PACKED_LENGTH_AT, (uint32_t)packed);
    put_u32(bytes + PACKED_SUM_AT, checksum(0, payload, packed));
    put_u32(bytes + HEADER_SUM_AT, checksum(0, bytes, HEADER_SUM_AT));
    return (struct span){buffer, bytes, size};
}

bool record_parse(const uint8_t *bytes, size_t length, struct record *record)
{
    if (length < RECORD_HEADER_BYTES || memcmp(bytes, magic, sizeof magic) != 0 ||
        get_u32(bytes + VERSION_AT) != FORMAT_VERSION ||
        get_u32(bytes + HEADER_SUM_AT) != checksum(0, bytes, HEADER_SUM_AT))
        return false;
    const uint32_t kind = get_u32(bytes + KIND_AT);
    const uint64_t changes = get_u32(bytes + CHANGES_LENGTH_AT);
    const uint64_t packed = get_u32(bytes + PACKED_LENGTH_AT);
    if (kind < RECORD_COMMIT || kind > RECORD_END || changes > INT32_MAX || packed > changes ||
        changes > packed * ZSTD_BEST_RATIO)
        return false;

    *record = (struct record){
        .kind = (enum record_kind)kind,
        .id = get_commit(bytes + ID_AT),
        .parent = get_commit(bytes + PARENT_AT),
        .base = get_u64(bytes + BASE_AT),
        .base_bytes = get_u64(bytes + BASE_BYTES_AT),
        .size = round_up(RECORD_HEADER_BYTES + packed, PAGE_BYTES),
        .changes_length = (uint32_t)changes,
        .packed_length = (uint32_t)packed,
        .packed_sum = get_u32(bytes + PACKED_SUM_AT),
    };
    memcpy(&record->pool, bytes + POOL_AT, sizeof record->pool);
    memcpy(&record->holders, bytes + HOLDERS_AT, sizeof record->holders);
    return true;
}

bool record_is_whole(const struct record *record, const uint8_t *bytes, size_t length)
{
    return length >= record->size &&
           checksum(0, bytes + RECORD_HEADER_BYTES, record->packed_length) == record->packed_sum;
}

GBytes *record_changes(const struct record *record, const uint8_t *bytes)
{
    const uint8_t *payload = bytes + RECORD_HEADER_BYTES;
    const size_t length = record->changes_length;
    if (record->packed_length == length)
        return g_bytes_new(payload, length);
    g_autofree uint8_t *changes = g_malloc(length);
    if (ZSTD_decompress(changes, length, payload, record->packed_length) != length)
        return NULL;
    return g_bytes_new_take(g_steal_pointer(&changes), length);
}
