/* Clusters, recoverability and the four schedulers. */
#include "support.h"

#include <limits.h>

TestSuite(repair, .init = seed_draws);

/* The least cost over every sequence of single repairs. It knows nothing of orders of rows. */
static unsigned brute_force(const struct matrix *matrix, GHashTable *memo)
{
    guint64 key = 0;
    for (unsigned r = 0; r < matrix->rows; r++)
        key = key << matrix->n | matrix->lost.row[r];
    gpointer known = NULL;
    if (g_hash_table_lookup_extended(memo, &key, NULL, &known))
        return GPOINTER_TO_UINT(known);

    unsigned best = UINT_MAX;
    for (unsigned r = 0; r < matrix->rows; r++) {
        const column_set lost = matrix->lost.row[r];
        struct matrix next = *matrix;
        if (lost && columns_count(lost) <= matrix->n - matrix->k) {
            next.lost.row[r] = 0;
            const unsigned cost = matrix->k + brute_force(&next, memo);
            best = MIN(best, cost);
        }
        EACH_COLUMN(c, lost) {
            if (matrix->rows == 1 || losses_in_column(matrix, c) > 1)
                continue;
            next.lost.row[r] = lost & ~column_bit(c);
            const unsigned cost = matrix->rows - 1 + brute_force(&next, memo);
            best = MIN(best, cost);
        }
    }
    best = best == UINT_MAX ? 0 : best;
    g_hash_table_insert(memo, g_memdup2(&key, sizeof key), GUINT_TO_POINTER(best));
    return best;
}

static void check_steps(const struct matrix *matrix, enum scheduler scheduler, const char *steps,
                        unsigned cost)
{
    struct schedule schedule;
    plan_repair(matrix, scheduler, &schedule);
    g_autoptr(GString) text = g_string_new(NULL);
    for (unsigned i = 0; i < schedule.count; i++) {
        const struct step *step = &schedule.steps[i];
        const bool is_row = step->kind == STEP_ROW;
        g_string_append_printf(text, "%c%u", is_row ? 'R' : 'C',
                               is_row ? step->row : columns_next(step->targets, 0));
    }
    cr_assert_str_eq(text->str, steps);
    cr_assert_eq(schedule.cost, cost);
}

Test(repair, step_and_plus_get_the_schedules_of_the_paper)
{
    check_steps(&STEP_PATTERN, SCHEDULER_ROW_FIRST, "R3R2", 24);
    check_steps(&STEP_PATTERN, SCHEDULER_COLUMN_FIRST, "C1R2C0", 22);
    check_steps(&STEP_PATTERN, SCHEDULER_RGS, "R3C0", 17);
    check_steps(&STEP_PATTERN, SCHEDULER_OPTIMAL, "R3C0", 17);
    check_steps(&PLUS_PATTERN, SCHEDULER_ROW_FIRST, "R1R3C0R2", 41);
    check_steps(&PLUS_PATTERN, SCHEDULER_COLUMN_FIRST, "C0C2R1R2C1", 39);
    check_steps(&PLUS_PATTERN, SCHEDULER_RGS, "C0R2R1C1", 34);
    check_steps(&PLUS_PATTERN, SCHEDULER_OPTIMAL, "R1C0R2C1", 34);
}

/* The matrix with its rows and its columns shuffled. */
static struct matrix shuffled(struct matrix matrix)
{
    for (unsigned turn = 0; turn < 30; turn++) {
        column_set *a = &matrix.lost.row[draw(0, matrix.rows - 1)];
        column_set *b = &matrix.lost.row[draw(0, matrix.rows - 1)];
        const column_set kept = *a;
        *a = *b;
        *b = kept;
        column_set pair = column_bit(draw(0, matrix.n - 1));
        pair |= column_bit(draw(0, matrix.n - 1));
        for (unsigned r = 0; r < matrix.rows; r++) {
            if (columns_count(pair) == 2 && columns_count(matrix.lost.row[r] & pair) == 1)
                matrix.lost.row[r] ^= pair;
        }
    }
    return matrix;
}

Test(repair, step_takes_16_reads_and_plus_30_wherever_they_lie)
{
    for (unsigned i = 0; i < 2000; i++) {
        const struct matrix matrix = shuffled(i % 2 ? PLUS_PATTERN : STEP_PATTERN);
        struct schedule schedule;
        plan_repair(&matrix, SCHEDULER_OPTIMAL, &schedule);
        CHECK(&matrix, cells_count(&schedule.reads) == (i % 2 ? 30 : 16));
    }
}

Test(repair, optimal_costs_what_a_brute_force_search_finds)
{
    for (unsigned i = 0; i < 6000; i++) {
        struct matrix matrix = i % 2 ? draw_matrix(7, 5) : (struct matrix){10, 8, 6, NOTHING};
        if (i % 2 == 0) {
            matrix.k = draw(7, 9);
            matrix.lost = draw_cells(&matrix, draw(1, 18));
        }
        g_autoptr(GHashTable) memo =
            g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
        struct schedule schedule;
        plan_repair(&matrix, SCHEDULER_OPTIMAL, &schedule);
        CHECK(&matrix, schedule.cost == brute_force(&matrix, memo));
    }
}

Test(repair, every_scheduler_rebuilds_all_it_can_by_legal_steps)
{
    for (unsigned i = 0; i < 12000; i++) {
        const struct matrix matrix = i % 4 ? draw_matrix(14, 6) : draw_matrix(32, MAX_ROWS);
        unsigned least = 0;
        for (enum scheduler s = 0; s < SCHEDULER_COUNT; s++) {
            struct schedule schedule;
            plan_repair(&matrix, s, &schedule);
            check_schedule(&matrix, &matrix.lost, &NOTHING, &schedule);
            least = s == SCHEDULER_OPTIMAL ? schedule.cost : least;
            CHECK(&matrix, schedule.cost >= least);
        }
    }
}

Test(repair, recoverability_agrees_with_repairing_block_by_block)
{
    unsigned hopeless = 0;
    for (unsigned i = 0; i < 10000; i++) {
        const struct matrix matrix = draw_matrix(32, MAX_ROWS);
        const struct cells expected = model_stuck(&matrix);
        struct cells stuck;
        CHECK(&matrix, plan_recoverable(&matrix, &stuck) == !cells_count(&expected));
        CHECK(&matrix, cells_equal(&stuck, &expected));
        hopeless += cells_count(&stuck) > 0;
    }
    cr_assert(hopeless > 500 && hopeless < 9500, "%u of the draws were hopeless", hopeless);
}

Test(repair, the_papers_lower_bound_holds_and_its_upper_bound_does_not)
{
    const struct matrix six = {14, 12, 6, {{0x7, 0x7}}};
    const struct matrix twenty_four = {14, 12, 6, {{0x3, 0x3, 0x3, 0x3, 0x3, 0x3fff}}};
    cr_assert_not(plan_recoverable(&six, NULL));
    cr_assert(plan_recoverable(&twenty_four, NULL));
}

/* Spreads from one loss of the cluster along rows and columns. */
static bool is_connected(const struct cells *cluster)
{
    struct cells reached = {0};
    column_set columns = 0;
    for (unsigned turn = 0; turn < MAX_ROWS * MAX_ROWS; turn++) {
        const unsigned r = turn % MAX_ROWS;
        if (!columns || cluster->row[r] & columns)
            columns |= reached.row[r] = cluster->row[r];
    }
    return columns && cells_equal(&reached, cluster);
}

Test(repair, clusters_are_connected_share_nothing_and_cover_the_losses)
{
    for (unsigned i = 0; i < 5000; i++) {
        struct matrix matrix = draw_matrix(32, MAX_ROWS);
        matrix.lost = draw_cells(&matrix, draw(0, 24));
        struct cells clusters[MAX_ROWS];
        struct cells covered = {0};
        column_set taken = 0;
        const unsigned count = plan_clusters(&matrix, clusters);
        for (unsigned j = 0; j < count; j++) {
            const column_set taken_by_others = taken;
            CHECK(&matrix, is_connected(&clusters[j]));
            for (unsigned r = 0; r < MAX_ROWS; r++) {
                CHECK(&matrix, !(clusters[j].row[r] & taken_by_others));
                CHECK(&matrix, !clusters[j].row[r] || !covered.row[r]);
                covered.row[r] |= clusters[j].row[r];
                taken |= clusters[j].row[r];
            }
        }
        CHECK(&matrix, cells_equal(&covered, &matrix.lost));
    }
}
