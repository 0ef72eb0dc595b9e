/* plan_fetch: what degraded reads, repair and grouping are promised. */
#include "support.h"

TestSuite(fetch, .init = seed_draws);

static struct schedule fetch(const struct matrix *matrix, enum scheduler scheduler,
                             const struct cells *wanted, const struct cells *held)
{
    struct schedule schedule;
    memset(&schedule, 0xa5, sizeof schedule);
    plan_fetch(matrix, scheduler, wanted, held, &schedule);
    check_schedule(matrix, wanted, held, &schedule);
    return schedule;
}

static unsigned reads(const struct matrix *matrix, const struct cells *wanted,
                      const struct cells *held)
{
    const struct schedule schedule = fetch(matrix, SCHEDULER_OPTIMAL, wanted, held);
    return cells_count(&schedule.reads);
}

Test(fetch, any_request_gets_legal_steps_and_nothing_it_does_not_need)
{
    for (unsigned i = 0; i < 30000; i++) {
        const struct matrix matrix = i % 8 ? draw_matrix(14, 6) : draw_matrix(32, MAX_ROWS);
        const struct cells wanted = i % 5 ? draw_cells(&matrix, draw(0, 20)) : matrix.lost;
        const struct cells held = draw_cells(&matrix, i % 3 ? 0 : draw(1, 30));
        fetch(&matrix, (enum scheduler)draw(0, SCHEDULER_RGS), &wanted, &held);
    }
}

Test(fetch, one_lost_block_takes_the_cheaper_of_its_column_and_its_row)
{
    for (unsigned i = 0; i < 10000; i++) {
        const struct matrix matrix = draw_matrix(20, MAX_ROWS);
        const unsigned row = draw(0, matrix.rows - 1);
        EACH_COLUMN(c, matrix.lost.row[row]) {
            struct cells wanted = {0};
            wanted.row[row] = column_bit(c);
            const unsigned taken = reads(&matrix, &wanted, &NOTHING);
            if (matrix.rows > 1 && losses_in_column(&matrix, c) == 1)
                CHECK(&matrix, taken <= matrix.rows - 1);
            if (columns_count(matrix.lost.row[row]) <= matrix.n - matrix.k)
                CHECK(&matrix, taken <= matrix.k);
        }
    }
}

Test(fetch, a_whole_row_with_up_to_m_losses_takes_k_reads_from_that_row_alone)
{
    for (unsigned i = 0; i < 20000; i++) {
        const struct matrix matrix = draw_matrix(20, MAX_ROWS);
        const unsigned row = draw(0, matrix.rows - 1);
        if (columns_count(matrix.lost.row[row]) > matrix.n - matrix.k)
            continue;
        struct cells wanted = {0};
        wanted.row[row] = columns_below(matrix.k);
        const struct schedule schedule = fetch(&matrix, SCHEDULER_OPTIMAL, &wanted, &NOTHING);
        CHECK(&matrix, cells_count(&schedule.reads) == matrix.k);
        for (unsigned j = 0; j < schedule.count; j++)
            CHECK(&matrix, schedule.steps[j].row == row);
    }
}

Test(fetch, a_row_beyond_m_losses_is_served_through_its_group)
{
    const struct cells data = {{0, 0, columns_below(12)}};
    cr_assert_eq(reads(&PLUS_PATTERN, &data, &NOTHING), 11 + 5);
}

Test(fetch, held_blocks_are_free_and_decide_the_way)
{
    const struct matrix matrix = {14, 12, 6, {{0x1}}};
    const struct cells most_of_the_row = {{0xffe}};
    const struct cells most_of_the_column = {{0x0fe, 1, 1, 1, 1}};
    cr_assert_eq(reads(&matrix, &matrix.lost, &NOTHING), 5);
    cr_assert_eq(reads(&matrix, &matrix.lost, &most_of_the_row), 1);
    cr_assert_eq(reads(&matrix, &matrix.lost, &most_of_the_column), 1);
    cr_assert_eq(reads(&matrix, &matrix.lost, &matrix.lost), 0);
}

Test(fetch, a_dead_backend_costs_t_reads_for_each_block)
{
    struct matrix matrix = {32, 28, 0, NOTHING};
    for (matrix.rows = 2; matrix.rows <= MAX_ROWS; matrix.rows++) {
        for (unsigned r = 0; r < matrix.rows; r++)
            matrix.lost.row[r] = column_bit(31 - r);
        cr_assert_eq(reads(&matrix, &matrix.lost, &NOTHING), matrix.rows * (matrix.rows - 1));
    }
}

Test(fetch, a_new_xor_row_reads_k_columns_unless_all_n_cost_less_on_paper)
{
    static const unsigned CASES[][4] = {
        /* n, k, t, reads */
        {7, 5, 2, 14}, {8, 6, 3, 18}, {9, 6, 3, 18}, {10, 8, 4, 32}, {14, 12, 5, 70},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(CASES); i++) {
        struct matrix matrix = {CASES[i][0], CASES[i][1], CASES[i][2] + 1, NOTHING};
        matrix.lost.row[matrix.rows - 1] = columns_below(matrix.n);
        cr_assert_eq(reads(&matrix, &matrix.lost, &NOTHING), CASES[i][3]);
    }
}

Test(fetch, a_repair_keeps_to_its_scheduler_when_planned_again_midway)
{
    const struct cells held = {{0x100}};
    cr_assert_eq(fetch(&STEP_PATTERN, SCHEDULER_ROW_FIRST, &STEP_PATTERN.lost, &held).cost, 24);
    cr_assert_eq(fetch(&STEP_PATTERN, SCHEDULER_COLUMN_FIRST, &STEP_PATTERN.lost, &held).cost, 22);
}
