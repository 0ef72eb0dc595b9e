/* Reed-Solomon rows. The generator is ISA-L's Cauchy matrix, of which any k rows are invertible;
 * its Vandermonde matrix lacks that property for some (n,k). */
#include "corefs/codec.h"

#include <glib.h>
#include <isa-l/erasure_code.h>
#include <string.h>

enum {
    TABLE_BYTES = 32,                                 /* that ISA-L expands each coefficient to */
    MAX_COEFFICIENTS = MAX_COLUMNS * MAX_COLUMNS / 4, /* k x m */
};

/* What computes `targets` from `sources`. Each thread keeps the last one that it used. */
struct recipe {
    unsigned n, k;
    column_set sources, targets;
    uint8_t tables[MAX_COEFFICIENTS * TABLE_BYTES];
};

static void recipe_build(struct recipe *recipe)
{
    const size_t k = recipe->k;
    uint8_t generator[MAX_COLUMNS * MAX_COLUMNS];
    gf_gen_cauchy1_matrix(generator, (int)recipe->n, (int)k);

    uint8_t chosen[MAX_COLUMNS * MAX_COLUMNS];
    uint8_t inverse[MAX_COLUMNS * MAX_COLUMNS];
    size_t count = 0;
    EACH_COLUMN(c, recipe->sources)
        memcpy(&chosen[k * count++], &generator[k * c], k);
    if (count != k || gf_invert_matrix(chosen, inverse, (int)k) != 0)
        g_error("a row cannot be decoded from the columns %#x", recipe->sources);

    uint8_t coefficients[MAX_COEFFICIENTS] = {0};
    count = 0;
    EACH_COLUMN(c, recipe->targets) {
        for (size_t i = 0; i < k; i++)
            for (size_t j = 0; j < k; j++)
                coefficients[k * count + i] ^= gf_mul(generator[k * c + j], inverse[k * j + i]);
        count++;
    }
    ec_init_tables((int)k, (int)count, coefficients, recipe->tables);
}

static void pick(uint8_t *const blocks[], column_set columns, uint8_t *picked[])
{
    EACH_COLUMN(c, columns)
        *picked++ = blocks[c];
}

void rs_decode(unsigned n, unsigned k, size_t length, column_set sources, column_set targets,
               uint8_t *const blocks[])
{
    static _Thread_local struct recipe recipe;
    g_assert(targets != 0 && (sources & targets) == 0);
    if (recipe.n != n || recipe.k != k || recipe.sources != sources || recipe.targets != targets) {
        recipe.n = n;
        recipe.k = k;
        recipe.sources = sources;
        recipe.targets = targets;
        recipe_build(&recipe);
    }

    uint8_t *from[MAX_COLUMNS];
    uint8_t *to[MAX_COLUMNS];
    pick(blocks, sources, from);
    pick(blocks, targets, to);
    ec_encode_data((int)length, (int)k, (int)columns_count(targets), recipe.tables, from, to);
}

void rs_encode(unsigned n, unsigned k, size_t length, uint8_t *const blocks[])
{
    rs_decode(n, k, length, columns_below(k), columns_below(n) & ~columns_below(k), blocks);
}
