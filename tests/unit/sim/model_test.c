/* The simulator's models, against published figures, enumeration and one another. */
#include "../../../src/sim/chance.h"
#include "../../../src/sim/loss.h"

#include <criterion/criterion.h>
#include <math.h>

enum {
    TRIALS = 200000,
};

static const struct scheme RS = {FAMILY_RS, {14, 12, 0}};
static const struct scheme LRC = {FAMILY_LRC, {10, 6, 0}};
static const struct scheme CORE = {FAMILY_CORE, {14, 12, 5}};

/* Within four standard errors. */
static void check_frequency(uint64_t seen, double chance)
{
    const double expected = TRIALS * chance;
    cr_assert(expected > 50, "too rare to tell: %g", expected);
    cr_assert(fabs((double)seen - expected) <= 4 * sqrt(expected * (1 - chance)),
              "saw %g, expected %g", (double)seen, expected);
}

/* The chances of losing the object and the group, summed over every pattern. */
static void enumerate(const struct scheme *scheme, double p, double *object, double *group)
{
    struct matrix matrix = code_matrix(scheme->code);
    const unsigned blocks = matrix.n * matrix.rows;
    *object = *group = 0;
    for (column_set pattern = 0; pattern < column_bit(blocks); pattern++) {
        for (unsigned r = 0; r < matrix.rows; r++)
            matrix.lost.row[r] = pattern >> (r * matrix.n) & columns_below(matrix.n);
        const unsigned losses = columns_count(pattern);
        const double chance = pow(p, losses) * pow(1 - p, blocks - losses);
        *object += scheme_has_object(scheme, &matrix) ? 0 : chance;
        *group += plan_recoverable(&matrix, NULL) ? 0 : chance;
    }
}

Test(chance, every_pattern_of_a_given_size_is_equally_likely)
{
    g_autoptr(GRand) draws = chance_stream(1, 0);
    struct matrix matrix = {.n = 3, .k = 2, .rows = 2};
    uint64_t seen[64] = {0};
    for (unsigned i = 0; i < TRIALS; i++) {
        lose_exactly(draws, 3, &matrix);
        seen[matrix.lost.row[0] | matrix.lost.row[1] << 3]++;
    }
    for (column_set pattern = 0; pattern < 64; pattern++) {
        if (columns_count(pattern) == 3)
            check_frequency(seen[pattern], 1.0 / 20);
        else
            cr_assert_eq(seen[pattern], 0);
    }
}

Test(chance, blocks_are_lost_independently)
{
    g_autoptr(GRand) draws = chance_stream(1, 0);
    struct matrix matrix = {.n = 2, .k = 1, .rows = 2};
    uint64_t seen[16] = {0};
    for (unsigned i = 0; i < TRIALS; i++) {
        lose_each_with(draws, 0.3, &matrix);
        seen[matrix.lost.row[0] | matrix.lost.row[1] << 2]++;
    }
    for (column_set pattern = 0; pattern < 16; pattern++) {
        const unsigned losses = columns_count(pattern);
        check_frequency(seen[pattern], pow(0.3, losses) * pow(0.7, 4 - losses));
    }
}

Test(chance, a_tally_gives_the_mean_and_the_deviation)
{
    struct tally tally = {0};
    cr_assert(isnan(tally_mean(&tally)) && isnan(tally_deviation(&tally)));
    tally_add(&tally, 2);
    tally_add(&tally, 8);
    cr_assert_float_eq(tally_mean(&tally), 5, 1e-12);
    cr_assert_float_eq(tally_deviation(&tally), 3, 1e-12);
}

/* Of the 210 sets of four, 30 fail: four in one local group (2), three there and a global parity
 * (16), or two there and both global parities (12). */
Test(loss, the_lrc_survives_any_three_losses_and_180_of_the_sets_of_four)
{
    struct matrix matrix = code_matrix(LRC.code);
    unsigned survived[11] = {0};
    for (; matrix.lost.row[0] < column_bit(10); matrix.lost.row[0]++)
        survived[columns_count(matrix.lost.row[0])] += scheme_has_object(&LRC, &matrix);
    cr_assert_eq(survived[3], 120);
    cr_assert_eq(survived[4], 180);
    cr_assert_eq(survived[5], 0);
}

Test(loss, the_formulas_for_rs_and_lrc_are_exact)
{
    const struct scheme lrcs[] = {LRC, {FAMILY_LRC, {14, 10, 0}}, {FAMILY_LRC, {6, 4, 0}}};
    double object = 0;
    double group = 0;
    enumerate(&RS, 0.01, &object, &group);
    cr_assert_float_eq(loss_rs(RS.code, 0.01) / object, 1, 1e-9);
    for (size_t i = 0; i < G_N_ELEMENTS(lrcs); i++) {
        enumerate(&lrcs[i], 0.01, &object, &group);
        cr_assert_float_eq(loss_lrc(lrcs[i].code, 0.01) / object, 1, 1e-9);
    }
}

Test(loss, simulation_bears_out_our_formulas_and_not_the_printed_ones)
{
    g_autoptr(GRand) draws = chance_stream(1, 0);
    const struct fates lrc = loss_simulate(&LRC, 0.1, TRIALS, draws);
    const struct fates core = loss_simulate(&CORE, 0.1, TRIALS, draws);
    check_frequency(loss_simulate(&RS, 0.1, TRIALS, draws).object_lost, loss_rs(RS.code, 0.1));
    check_frequency(lrc.object_lost, loss_lrc(LRC.code, 0.1));
    check_frequency(core.beyond_bound, loss_core_bound(CORE.code, 0.1));
    cr_assert(core.object_lost < core.group_lost && core.group_lost < core.beyond_bound);
    cr_assert_gt(TRIALS * loss_lrc_as_printed(LRC.code, 0.1), 5.0 * (double)lrc.object_lost);
    cr_assert_gt(loss_core_bound_as_printed(CORE.code, 0.1), 0.999);
}

Test(loss, conditioned_sampling_agrees_with_every_pattern_of_a_small_group)
{
    const struct scheme small = {FAMILY_CORE, {4, 3, 3}};
    const double chances[] = {0.001, 0.3};
    for (size_t i = 0; i < G_N_ELEMENTS(chances); i++) {
        g_autoptr(GRand) draws = chance_stream(1, 0);
        const struct fates rare = loss_simulate_beyond_bound(small.code, chances[i], TRIALS, draws);
        const double bound = loss_core_bound(small.code, chances[i]);
        double object = 0;
        double group = 0;
        enumerate(&small, chances[i], &object, &group);
        cr_assert_eq(rare.beyond_bound, TRIALS);
        check_frequency(rare.object_lost, object / bound);
        check_frequency(rare.group_lost, group / bound);
    }
}

static void check_repair(const struct scheme *scheme, struct cells lost, unsigned cost,
                         unsigned duration)
{
    struct matrix matrix = code_matrix(scheme->code);
    struct schedule schedule;
    matrix.lost = lost;
    scheme_fetch(scheme, &matrix, lost.row[0], &schedule);
    cr_assert_eq(schedule.cost, cost, "%#x costs %u", lost.row[0], schedule.cost);
    cr_assert_eq(schedule_duration(&matrix, &schedule), duration, "%#x takes %u", lost.row[0],
                 schedule_duration(&matrix, &schedule));
}

Test(repair, an_lrc_repairs_locally_when_it_can_and_both_halves_at_once)
{
    check_repair(&LRC, (struct cells){{0x001}}, 3, 3);
    check_repair(&LRC, (struct cells){{0x080}}, 3, 3);
    check_repair(&LRC, (struct cells){{0x009}}, 6, 3);
    check_repair(&LRC, (struct cells){{0x100}}, 6, 6);
    check_repair(&LRC, (struct cells){{0x003}}, 6, 7);
}

Test(repair, column_repairs_run_at_once_and_wait_for_what_they_need)
{
    check_repair(&RS, (struct cells){{0x3}}, 12, 13);
    check_repair(&CORE, (struct cells){{0}}, 0, 0);
    check_repair(&CORE, (struct cells){{0x3}}, 10, 5);

    const struct matrix step = {14, 12, 6, {{0x1, 0x3}}};
    struct schedule schedule;
    plan_repair(&step, SCHEDULER_OPTIMAL, &schedule);
    cr_assert_eq(schedule_duration(&step, &schedule), 12 + 1 + 1);
}
