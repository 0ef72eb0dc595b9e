#include "../scratch.h"
#include "corefs/map.h"

#include <criterion/criterion.h>

TestSuite(extents, .init = scratch_make, .fini = scratch_remove);

enum {
    SIZE = 600,
    ROWS = 300,
};

/* For each byte of the file: its row, or 0, and its place there. */
static struct {
    uint64_t row;
    uint32_t at;
} model[SIZE];

static const inode_id file = {5};

static void compare(struct meta *meta, uint64_t from, uint64_t to)
{
    g_autoptr(GArray) extents = extents_in(meta, file, from, to, SIZE_MAX);
    for (guint i = 0; i <= extents->len; i++) {
        const struct extent part =
            i < extents->len ? extent_clip(&g_array_index(extents, struct extent, i), from, to)
                             : (struct extent){.offset = to};
        for (; from < extent_end(&part); from++) {
            const bool mapped = from >= part.offset;
            if (model[from].row != (mapped ? part.row.value : 0) ||
                (mapped && model[from].at != part.at + from - part.offset))
                cr_assert_fail("byte %u", (unsigned)from);
        }
    }
}

Test(extents, follow_random_overwrites_and_a_row_dies_with_its_last_byte)
{
    const struct pool_settings settings = {.code = {3, 2, 0}, .block_size = MIB};
    struct meta *meta = NULL;
    uint32_t sums[3] = {0};
    g_random_set_seed(1);
    cr_assert_eq(meta_create(in_scratch("db"), &settings, &meta, NULL), 0);
    for (unsigned i = 0; i < ROWS; i++) {
        const uint32_t from = (uint32_t)g_random_int_range(0, SIZE - 1);
        const uint32_t length = (uint32_t)g_random_int_range(1, (gint32)MIN(SIZE - from, 120));
        struct row row = {.n = 3, .k = 2, .block_length = 64, .length = 128, .sums = sums};
        uint64_t unmapped = extents_cut(meta, file, from, from + length);
        if (i % 5)
            row_add(meta, &row, &(struct extent){file, from, length, .at = 3});
        for (uint32_t j = 0; j < length; j++) {
            unmapped -= model[from + j].row != 0;
            model[from + j].row = row.id.value;
            model[from + j].at = 3 + j;
        }
        cr_assert_eq(unmapped, 0);
        compare(meta, from / 2, SIZE - length / 2);
    }

    bool alive[ROWS] = {0};
    for (unsigned i = 0; i < SIZE; i++)
        alive[model[i].row] = true;
    g_autoptr(GArray) dead = rows_dead(meta, (row_id){0}, ROWS);
    guint next = 0;
    for (uint64_t id = 1; id <= meta_counter(meta, COUNTER_LAST_ROW); id++)
        if (!alive[id])
            cr_assert(next < dead->len && g_array_index(dead, row_id, next++).value == id);
    cr_assert(next == dead->len && next > 0);
    meta_close(meta);
}
