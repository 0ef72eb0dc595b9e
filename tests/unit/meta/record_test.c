#include "copies.h"

#include <criterion/criterion.h>

Test(record, comes_back_whole_and_no_flipped_bit_passes)
{
    for (size_t length = 0; length < 40000; length = length * 4 + 997) {
        g_autofree uint8_t *changes = g_malloc(length + 1);
        for (size_t i = 0; i < length; i++)
            changes[i] = (uint8_t)(i * i >> 7);
        const struct record written = {.kind = RECORD_COMMIT, .id = {9, 5}, .parent = {7, 5}};
        const struct span bytes = record_encode(&written, changes, length);
        struct record found;
        cr_assert(record_parse(bytes.data, bytes.length, &found));
        cr_assert(found.size == bytes.length && commit_same(found.parent, written.parent));
        cr_assert_not(record_is_whole(&found, bytes.data, bytes.length - 1));
        g_autoptr(GBytes) back = record_changes(&found, bytes.data);
        cr_assert_eq(g_bytes_get_size(back), length);
        cr_assert(length == 0 || memcmp(g_bytes_get_data(back, NULL), changes, length) == 0);

        const size_t used = RECORD_HEADER_BYTES + found.packed_length;
        for (size_t at = 0; at < used; at++) {
            bytes.data[at] ^= 4;
            if (record_parse(bytes.data, bytes.length, &found) &&
                record_is_whole(&found, bytes.data, bytes.length))
                cr_assert_fail("byte %zu of %zu", at, used);
            bytes.data[at] ^= 4;
        }
        buffer_unref(bytes.buffer);
    }
}

static void add(GArray *found, uint64_t serial, uint64_t parent)
{
    const struct found_record next = {
        .record = {.kind = RECORD_COMMIT, .id = {serial, 1}, .parent = {parent, 1}}};
    g_array_append_val(found, next);
}

Test(record, the_chain_passes_by_failed_commits_and_stops_at_a_gap)
{
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    add(found, 5, 4);
    add(found, 3, 2); /* failed, and made again as 4 */
    add(found, 4, 2);
    add(found, 4, 2); /* from another holder */
    add(found, 2, 1);
    add(found, 9, 8);
    g_autoptr(GArray) chain = chain_from(found, (struct commit_id){1, 1});
    const uint64_t expected[] = {2, 4, 5};
    cr_assert_eq(chain->len, 3);
    for (guint i = 0; i < 3; i++)
        cr_assert_eq(g_array_index(chain, struct found_record, i).record.id.serial, expected[i]);

    g_autoptr(GArray) strangers = chain_from(found, (struct commit_id){1, 2});
    cr_assert_eq(strangers->len, 0);
}
