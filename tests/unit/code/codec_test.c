#include "corefs/codec.h"
#include "corefs/plan.h"

#include <criterion/criterion.h>
#include <glib.h>
#include <string.h>

enum {
    LENGTH = 3 * BLOCK_ALIGN,
};

struct stripe {
    _Alignas(BLOCK_ALIGN) uint8_t bytes[MAX_COLUMNS][LENGTH];
    uint8_t *blocks[MAX_COLUMNS];
};

static void encode_random(struct stripe *stripe, unsigned n, unsigned k)
{
    for (unsigned c = 0; c < n; c++) {
        stripe->blocks[c] = stripe->bytes[c];
        for (size_t i = 0; i < LENGTH; i++)
            stripe->bytes[c][i] = (uint8_t)g_random_int();
    }
    rs_encode(n, k, LENGTH, stripe->blocks);
}

static void lose_and_decode(struct stripe *stripe, unsigned n, unsigned k, column_set sources,
                            column_set lost)
{
    const struct stripe before = *stripe;
    EACH_COLUMN(c, lost)
        memset(stripe->bytes[c], 0xee, LENGTH);
    rs_decode(n, k, LENGTH, sources, lost, stripe->blocks);
    if (memcmp(stripe->bytes, before.bytes, n * sizeof before.bytes[0]) != 0)
        cr_assert_fail("(%u,%u): %#x from %#x", n, k, lost, sources);
}

/* Every set of k sources, with every set of the other blocks lost. */
static unsigned try_every_loss(unsigned n, unsigned k)
{
    struct stripe stripe;
    unsigned tried = 0;
    encode_random(&stripe, n, k);
    for (column_set sources = 0; sources <= columns_below(n); sources++) {
        const column_set others = columns_count(sources) == k ? columns_below(n) & ~sources : 0;
        for (column_set lost = others; lost; lost = (lost - 1) & others, tried++)
            lose_and_decode(&stripe, n, k, sources, lost);
    }
    return tried;
}

Test(codec, every_default_code_outlives_every_loss_of_up_to_m)
{
    g_random_set_seed(1);
    for (unsigned backends = 3; backends <= 14; backends++) {
        struct code code;
        cr_assert(code_default(backends, &code));
        cr_assert_geq(try_every_loss(code.n, code.k), code.n);
    }
    cr_assert_eq(try_every_loss(9, 6), 84 * 7);
}

Test(codec, so_do_the_codes_that_a_vandermonde_matrix_fails)
{
    g_random_set_seed(2);
    cr_assert_eq(try_every_loss(11, 6), 462 * 31);
    cr_assert_eq(try_every_loss(15, 10), 3003 * 31);
}

Test(codec, the_widest_rows_decode_from_random_sources)
{
    g_random_set_seed(3);
    for (unsigned k = 1; k < MAX_COLUMNS; k++) {
        struct stripe stripe;
        encode_random(&stripe, MAX_COLUMNS, k);
        column_set sources = 0;
        while (columns_count(sources) < k)
            sources |= column_bit((unsigned)g_random_int_range(0, MAX_COLUMNS));
        lose_and_decode(&stripe, MAX_COLUMNS, k, sources, ~sources);
    }
}

Test(codec, the_xor_of_rows_is_a_row_of_the_same_code)
{
    g_random_set_seed(4);
    static struct stripe rows[MAX_MEMBERS];
    for (unsigned count = 1; count <= MAX_MEMBERS; count++) {
        struct stripe sum;
        encode_random(&rows[count - 1], 9, 6);
        for (unsigned c = 0; c < 9; c++) {
            uint8_t *column[MAX_MEMBERS];
            for (unsigned r = 0; r < count; r++)
                column[r] = rows[r].bytes[c];
            sum.blocks[c] = sum.bytes[c];
            xor_blocks(sum.bytes[c], LENGTH, column, count);
        }
        lose_and_decode(&sum, 9, 6, columns_below(6), 0700);
    }
}

/* Stored pools depend on these very bytes. The first parity is the sum of d[j] / (k xor j). */
Test(codec, parity_and_checksums_are_the_documented_ones)
{
    struct stripe stripe = {.bytes = {{1}, {0}}};
    for (unsigned c = 0; c < 4; c++)
        stripe.blocks[c] = stripe.bytes[c];
    rs_encode(4, 2, LENGTH, stripe.blocks);
    cr_assert_eq(stripe.bytes[2][0], 0x8e); /* 1/2 */
    cr_assert_eq(stripe.bytes[3][0], 0xf4); /* 1/3 */
    cr_assert_eq(checksum(0, "123456789", 9), 0xe3069283);
    cr_assert_eq(checksum(checksum(0, "1234", 4), "56789", 5), 0xe3069283);
}

Test(codec, a_flipped_bit_or_a_zeroed_chunk_fails_its_checksum)
{
    static uint8_t data[2 * CHUNK_SIZE + BLOCK_ALIGN];
    uint32_t sums[3] = {0};
    cr_assert_not(chunks_match(data, sizeof data, sums));
    checksum_chunks(data, sizeof data, sums);
    cr_assert(chunks_match(data, sizeof data, sums));
    for (size_t at = 0; at < sizeof data; at += 61) {
        data[at] ^= 1;
        cr_assert_not(chunks_match(data, sizeof data, sums), "byte %zu", at);
        data[at] ^= 1;
    }
}
