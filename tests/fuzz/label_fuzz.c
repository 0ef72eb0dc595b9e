/* Labels, stamps and the names of a backend's files: what is accepted encodes to the same bytes. */
#include "fuzz.h"

#include "corefs/bytes.h"
#include "corefs/codec.h"
#include "corefs/label.h"

static void try_label(const uint8_t *data, size_t size)
{
    struct label label;
    struct error err = {0};
    uint8_t again[LABEL_SIZE];
    if (label_decode(data, size, &label, &err) < 0) {
        g_assert_true(*err.text);
        return;
    }
    label_encode(&label, again);
    g_assert_cmpmem(again, sizeof again, data, MIN(size, sizeof again));
}

static void try_stamp(const uint8_t *data, size_t size)
{
    struct stamp stamp;
    uint8_t again[STAMP_SIZE];
    if (stamp_decode(data, size, &stamp)) {
        stamp_encode(&stamp, again);
        g_assert_cmpmem(again, sizeof again, data, MIN(size, sizeof again));
    }
}

/* No fuzzer guesses a checksum. */
static void try_sealed(void (*try)(const uint8_t *, size_t), const uint8_t *data, size_t length)
{
    g_autofree uint8_t *sealed = g_memdup2(data, length);
    put_u32(sealed + length - 4, checksum(0, sealed, length - 4));
    try(sealed, length);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_label(data, size);
    try_stamp(data, size);
    if (size >= LABEL_SIZE)
        try_sealed(try_label, data, LABEL_SIZE);
    if (size >= STAMP_SIZE)
        try_sealed(try_stamp, data, STAMP_SIZE);

    g_autofree char *text = fuzz_text(data, size);
    struct file_name name;
    struct uuid uuid;
    if (file_path_parse(text, &name)) {
        const struct file_path again = file_path(name);
        g_assert_cmpstr(again.text, ==, text);
    }
    if (uuid_from_text(text, &uuid))
        g_assert_true(g_ascii_strcasecmp(uuid_to_text(uuid).text, text) == 0);
    return 0;
}
