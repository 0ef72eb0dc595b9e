/* The bytes of labels and stamps, and the names of a backend's files. */
#include "corefs/label.h"

#include "corefs/bytes.h"
#include "corefs/codec.h"

#include <errno.h>
#include <glib.h>
#include <inttypes.h>
#include <uuid.h>

enum {
    MAGIC_SIZE = 8,
    SUM_SIZE = 4,
};

static const char LABEL_MAGIC[] = "COREFS-L";
static const char STAMP_MAGIC[] = "COREFS-W";

struct uuid uuid_new(void)
{
    struct uuid uuid;
    uuid_generate_random(uuid.bytes);
    return uuid;
}

bool uuid_same(struct uuid a, struct uuid b)
{
    return uuid_compare(a.bytes, b.bytes) == 0;
}

struct uuid_text uuid_to_text(struct uuid uuid)
{
    struct uuid_text out;
    uuid_unparse_lower(uuid.bytes, out.text);
    return out;
}

bool uuid_from_text(const char *text, struct uuid *uuid)
{
    return uuid_parse(text, uuid->bytes) == 0;
}

static void seal(uint8_t *bytes, size_t size, const char *magic)
{
    memcpy(bytes, magic, MAGIC_SIZE);
    put_u32(bytes + size - SUM_SIZE, checksum(0, bytes, size - SUM_SIZE));
}

static bool is_sealed(const uint8_t *bytes, size_t length, size_t size, const char *magic)
{
    return length >= size && memcmp(bytes, magic, MAGIC_SIZE) == 0 &&
           get_u32(bytes + size - SUM_SIZE) == checksum(0, bytes, size - SUM_SIZE);
}

void label_encode(const struct label *label, uint8_t bytes[LABEL_SIZE])
{
    put_u32(bytes + 8, FORMAT_VERSION);
    memcpy(bytes + 12, label->pool.bytes, sizeof label->pool.bytes);
    memcpy(bytes + 28, label->backend.bytes, sizeof label->backend.bytes);
    seal(bytes, LABEL_SIZE, LABEL_MAGIC);
}

int label_decode(const uint8_t *bytes, size_t length, struct label *label, struct error *err)
{
    if (!is_sealed(bytes, length, LABEL_SIZE, LABEL_MAGIC))
        return error_set(err, -EBADMSG, "its label is damaged");
    if (get_u32(bytes + 8) != FORMAT_VERSION)
        return error_set(err, -EPROTO,
                         "its label has format version %" PRIu32 ", and this corefs reads only "
                         "version %d",
                         get_u32(bytes + 8), FORMAT_VERSION);
    memcpy(label->pool.bytes, bytes + 12, sizeof label->pool.bytes);
    memcpy(label->backend.bytes, bytes + 28, sizeof label->backend.bytes);
    return 0;
}

void stamp_encode(const struct stamp *stamp, uint8_t bytes[STAMP_SIZE])
{
    put_u64(bytes + 8, stamp->epoch);
    put_u64(bytes + 16, stamp->token);
    put_u64(bytes + 24, stamp->commit);
    seal(bytes, STAMP_SIZE, STAMP_MAGIC);
}

bool stamp_decode(const uint8_t *bytes, size_t length, struct stamp *stamp)
{
    if (!is_sealed(bytes, length, STAMP_SIZE, STAMP_MAGIC))
        return false;
    *stamp = (struct stamp){get_u64(bytes + 8), get_u64(bytes + 16), get_u64(bytes + 24)};
    return true;
}

static const char *const PREFIXES[] = {
    [FILE_SEGMENT] = "segments/",
    [FILE_LOG] = "meta/log-",
    [FILE_SNAPSHOT] = "meta/snapshot-",
};

struct file_path file_path(struct file_name name)
{
    struct file_path path;
    g_snprintf(path.text, sizeof path.text, "%s%016" PRIx64, PREFIXES[name.kind], name.serial);
    return path;
}

bool file_path_parse(const char *path, struct file_name *name)
{
    for (size_t kind = 0; kind < G_N_ELEMENTS(PREFIXES); kind++) {
        if (!g_str_has_prefix(path, PREFIXES[kind]))
            continue;
        const uint64_t serial = g_ascii_strtoull(path + strlen(PREFIXES[kind]), NULL, 16);
        const struct file_name parsed = {(enum file_kind)kind, serial};
        if (strcmp(file_path(parsed).text, path) != 0)
            return false;
        *name = parsed;
        return true;
    }
    return false;
}
