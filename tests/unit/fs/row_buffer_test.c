/* A row buffer gives back the newest of all that was written to it, and nothing else. */
#include "row_buffer.h"

#include <criterion/criterion.h>
#include <string.h>

enum {
    FILE_SIZE = 300,
    WRITES = 40,
    ROOM = FILE_SIZE * WRITES,
};

static void write_all(struct row_buffer *row, struct incoming bytes)
{
    while (bytes.length > 0) {
        size_t taken = row_buffer_overwrite(row, &bytes);
        if (taken == 0)
            taken = row_buffer_append(row, &bytes);
        bytes = (struct incoming){bytes.offset + taken, bytes.data + taken, bytes.length - taken};
    }
}

/* In the model, 0 stands for a byte that was never written. */
static void check_range(const struct row_buffer *row, const uint8_t *model, int from, int length,
                        guint32 seed)
{
    uint8_t found[FILE_SIZE] = {0};
    AUTO(patch_release) struct patch patch = {.offset = from, .length = length};
    patch_add(&patch, row);
    cr_assert_eq(patch_covers_all(&patch), !memchr(model + from, 0, length), "seed %u", seed);
    patch_apply(&patch, found);
    cr_assert_arr_eq(found, model + from, length, "seed %u", seed);
}

Test(row_buffer, overlapping_writes_read_back_as_from_a_flat_file)
{
    for (guint32 seed = 0; seed < 300; seed++) {
        g_autoptr(GRand) chance = g_rand_new_with_seed(seed);
        AUTO(row_buffer_release) struct row_buffer row = {0};
        row_buffer_grow(&row, ROOM, ROOM);
        uint8_t model[FILE_SIZE] = {0};
        for (int turn = 0; turn < 2 * WRITES; turn++) {
            const int from = g_rand_int_range(chance, 0, FILE_SIZE);
            const int length = g_rand_int_range(chance, 1, MIN(FILE_SIZE - from, 60) + 1);
            if (turn % 2) {
                check_range(&row, model, from, length, seed);
                continue;
            }
            for (int i = 0; i < length; i++)
                model[from + i] = g_rand_int_range(chance, 1, 256);
            write_all(&row, (struct incoming){from, model + from, length});
        }
        check_range(&row, model, 0, FILE_SIZE, seed);
    }
}

Test(row_buffer, appends_join_and_rewrites_take_no_room)
{
    AUTO(row_buffer_release) struct row_buffer row = {0};
    row_buffer_grow(&row, 4, 4);
    write_all(&row, (struct incoming){10, (const uint8_t *)"abcd", 4});
    row_buffer_grow(&row, 8, 8);
    write_all(&row, (struct incoming){12, (const uint8_t *)"CDEF", 4});
    cr_assert_eq(row.pieces->len, 1);
    cr_assert_eq(row.length, 6);
    cr_assert_arr_eq(row.data->data, "abCDEF", 6);
}
