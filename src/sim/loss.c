/* Static resilience, by formula and by simulation. */
#include "loss.h"

#include "chance.h"

#include <math.h>

double loss_rs(struct code code, double p)
{
    return binomial_above(code.n, p, code.n - code.k);
}

/* Each local parity covers one loss of its group. The global parities that survive must cover the
 * other losses of the two groups. */
double loss_lrc(struct code code, double p)
{
    const unsigned group = code.k / 2 + 1;
    const unsigned globals = code.n - code.k - 2;
    double loss = 0;
    for (unsigned a = 0; a <= group; a++) {
        for (unsigned b = 0; b <= group; b++) {
            const unsigned uncovered = (a ? a - 1 : 0) + (b ? b - 1 : 0);
            const double fatal =
                uncovered > globals ? 1 : binomial_above(globals, p, globals - uncovered);
            loss += binomial(group, p, a) * binomial(group, p, b) * fatal;
        }
    }
    return loss;
}

/* The chance that a column has more losses than its XOR repairs. */
static double column_blocked(struct code code, double p)
{
    return binomial_above(code.t + 1, p, 1);
}

double loss_core_bound(struct code code, double p)
{
    return loss_rs(code, column_blocked(code, p));
}

double loss_lrc_as_printed(struct code code, double p)
{
    const unsigned m = code.n - code.k;
    const double theta = binomial(code.k / 2 + 1, p, 1);
    return binomial(code.n, p, m - 1) * (1 - 2 * theta * (1 - theta)) +
           binomial(code.n, p, m) * (1 - pow(1 - theta, 2)) + binomial_above(code.n, p, m);
}

double loss_core_bound_as_printed(struct code code, double p)
{
    return loss_rs(code, 1 - column_blocked(code, p));
}

static void record_core(const struct matrix *matrix, struct fates *fates)
{
    column_set seen = 0;
    column_set blocked = 0;
    for (unsigned r = 0; r < matrix->rows; r++) {
        blocked |= seen & matrix->lost.row[r];
        seen |= matrix->lost.row[r];
    }
    struct cells stuck;
    fates->group_lost += !plan_recoverable(matrix, &stuck);
    fates->object_lost += stuck.row[0] != 0;
    fates->beyond_bound += columns_count(blocked) > matrix->n - matrix->k;
}

struct fates loss_simulate(const struct scheme *scheme, double p, uint64_t trials, GRand *draws)
{
    struct matrix matrix = code_matrix(scheme->code);
    struct fates fates = {0};
    for (uint64_t i = 0; i < trials; i++) {
        lose_each_with(draws, p, &matrix);
        if (scheme->family == FAMILY_CORE)
            record_core(&matrix, &fates);
        else
            fates.object_lost += !scheme_has_object(scheme, &matrix);
    }
    return fates;
}

/* A binomial variate, given that it is above `floor`. */
struct tail {
    unsigned floor;
    double above[MAX_COLUMNS + 1];
};

static struct tail tail_of(unsigned n, double p, unsigned floor)
{
    struct tail tail = {.floor = floor};
    for (unsigned i = floor; i < n; i++)
        tail.above[i] = binomial_above(n, p, i);
    return tail;
}

static unsigned tail_draw(const struct tail *tail, GRand *draws)
{
    const double level = g_rand_double(draws) * tail->above[tail->floor];
    unsigned value = tail->floor + 1;
    while (tail->above[value] > level)
        value++;
    return value;
}

/* A column with one loss is repaired whatever else happens, and the order of columns does not
 * matter: so only the blocked ones are drawn, side by side. */
struct fates loss_simulate_beyond_bound(struct code code, double p, uint64_t trials, GRand *draws)
{
    const struct tail width = tail_of(code.n, column_blocked(code, p), code.n - code.k);
    const struct tail depth = tail_of(code.t + 1, p, 1);
    struct fates fates = {0};
    for (uint64_t i = 0; i < trials; i++) {
        struct matrix matrix = code_matrix(code);
        for (unsigned c = tail_draw(&width, draws); c-- > 0;) {
            struct matrix column = {.n = matrix.rows, .rows = 1};
            lose_exactly(draws, tail_draw(&depth, draws), &column);
            EACH_COLUMN(r, column.lost.row[0])
                matrix.lost.row[r] |= column_bit(c);
        }
        record_core(&matrix, &fates);
    }
    return fates;
}
