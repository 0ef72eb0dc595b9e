/* Seeded random failures, the binomial distribution, and running means. */
#include "chance.h"

#include <math.h>

GRand *chance_stream(uint64_t seed, double point)
{
    const uint64_t fixed = (uint64_t)llround(point * 1e9);
    const guint32 words[] = {(guint32)seed, (guint32)(seed >> 32), (guint32)fixed,
                             (guint32)(fixed >> 32)};
    return g_rand_new_with_seed_array(words, G_N_ELEMENTS(words));
}

/* Loses the block with this number, counting row by row. False if it was lost already. */
static bool lose(struct matrix *matrix, unsigned block)
{
    column_set *row = &matrix->lost.row[block / matrix->n];
    const column_set before = *row;
    *row |= column_bit(block % matrix->n);
    return *row != before;
}

/* Floyd's sampling: one draw for each loss, and every set equally likely. */
void lose_exactly(GRand *draws, unsigned count, struct matrix *matrix)
{
    const unsigned blocks = matrix->rows * matrix->n;
    matrix->lost = (struct cells){0};
    for (unsigned last = blocks - count; last < blocks; last++) {
        if (!lose(matrix, (unsigned)g_rand_int_range(draws, 0, (gint32)last + 1)))
            lose(matrix, last);
    }
}

/* Draws the gaps between losses, which are geometric, rather than each block's fate. */
void lose_each_with(GRand *draws, double p, struct matrix *matrix)
{
    const double log_survival = log1p(-p);
    matrix->lost = (struct cells){0};
    for (unsigned block = 0;; block++) {
        const double gap = log(1 - g_rand_double(draws)) / log_survival;
        if (gap >= matrix->rows * matrix->n - block)
            return;
        block += (unsigned)gap;
        lose(matrix, block);
    }
}

double binomial(unsigned n, double p, unsigned i)
{
    double ways = 1;
    for (unsigned j = 0; j < i; j++)
        ways = ways * (n - j) / (j + 1);
    return ways * pow(p, i) * pow(1 - p, n - i);
}

double binomial_above(unsigned n, double p, unsigned i)
{
    double chance = 0;
    for (unsigned j = n; j > i; j--)
        chance += binomial(n, p, j);
    return MIN(chance, 1);
}

double nines(double loss)
{
    return loss < 1 ? -log10(loss) : 0;
}

void tally_add(struct tally *tally, double value)
{
    tally->count++;
    tally->sum += value;
    tally->squares += value * value;
}

double tally_mean(const struct tally *tally)
{
    return tally->count ? tally->sum / (double)tally->count : NAN;
}

double tally_deviation(const struct tally *tally)
{
    const double mean = tally_mean(tally);
    return tally->count ? sqrt(fmax(tally->squares / (double)tally->count - mean * mean, 0)) : NAN;
}
