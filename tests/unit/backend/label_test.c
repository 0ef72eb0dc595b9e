#include "corefs/bytes.h"
#include "corefs/codec.h"
#include "corefs/label.h"

#include <criterion/criterion.h>
#include <errno.h>

Test(label, comes_back_whole_and_any_flipped_bit_is_refused)
{
    const struct label label = {uuid_new(), uuid_new()};
    struct label found;
    uint8_t bytes[LABEL_SIZE];
    label_encode(&label, bytes);
    cr_assert_eq(label_decode(bytes, sizeof bytes, &found, NULL), 0);
    cr_assert(uuid_same(found.pool, label.pool) && uuid_same(found.backend, label.backend));
    cr_assert_lt(label_decode(bytes, sizeof bytes - 1, &found, NULL), 0);
    for (unsigned bit = 0; bit < 8 * LABEL_SIZE; bit++) {
        bytes[bit / 8] ^= 1 << bit % 8;
        cr_assert_lt(label_decode(bytes, sizeof bytes, &found, NULL), 0, "bit %u", bit);
        bytes[bit / 8] ^= 1 << bit % 8;
    }
}

Test(label, of_a_later_format_is_told_from_a_damaged_one)
{
    struct label label = {0};
    uint8_t bytes[LABEL_SIZE];
    label_encode(&label, bytes);
    put_u32(bytes + 8, FORMAT_VERSION + 1);
    put_u32(bytes + LABEL_SIZE - 4, checksum(0, bytes, LABEL_SIZE - 4));
    cr_assert_eq(label_decode(bytes, sizeof bytes, &label, NULL), -EPROTO);
}

Test(label, only_names_that_corefs_gives_are_taken_for_its_files)
{
    struct file_name name;
    cr_assert(file_path_parse("segments/00000100000000ab", &name));
    cr_assert(name.kind == FILE_SEGMENT && name.serial == 0x100000000ab);
    cr_assert_not(file_path_parse("segments/00000100000000AB", &name));
    cr_assert_not(file_path_parse("segments/00000100000000ab.bak", &name));
    cr_assert_not(file_path_parse("meta/00000100000000ab", &name));
}
