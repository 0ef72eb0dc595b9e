/* What a layout tolerates, against counting every set of backends. */
#include "support.h"

#include <pthread.h>

TestSuite(layout, .init = seed_draws);

/* Block (r,c) on backend (r + c) mod `ring`. */
static struct layout shifted(struct code code, unsigned ring)
{
    struct layout layout = {.matrix = {code.n, code.k, code.t + 1, NOTHING}};
    for (unsigned r = 0; r <= code.t; r++) {
        for (unsigned c = 0; c < code.n; c++)
            layout.home[r][c] = (backend_id)((r + c) % ring);
    }
    return layout;
}

struct census {
    struct cells blocks[UINT8_MAX + 1];
    unsigned domains;
};

static unsigned count_fatal(const struct census *census, const struct matrix *matrix, unsigned from,
                            unsigned size)
{
    if (!size)
        return !plan_recoverable(matrix, NULL);
    unsigned fatal = 0;
    for (unsigned d = from; d < census->domains; d++) {
        struct matrix worse = *matrix;
        for (unsigned r = 0; r < matrix->rows; r++)
            worse.lost.row[r] |= census->blocks[d].row[r];
        fatal += count_fatal(census, &worse, d + 1, size - 1);
    }
    return fatal;
}

/* How many sets of `size` domains leave a block beyond recovery. */
static unsigned fatal_sets(const struct layout *layout, const uint8_t *domain, unsigned size)
{
    struct census census = {0};
    for (unsigned r = 0; r < layout->matrix.rows; r++) {
        for (unsigned c = 0; c < layout->matrix.n; c++) {
            const unsigned d = domain ? domain[layout->home[r][c]] : layout->home[r][c];
            census.blocks[d].row[r] |= column_bit(c);
            census.domains = MAX(census.domains, d + 1);
        }
    }
    return count_fatal(&census, &layout->matrix, 0, size);
}

static int brute_force(const struct layout *layout, const uint8_t *domain, int ceiling)
{
    int safe = -1;
    while (safe < ceiling && !fatal_sets(layout, domain, (unsigned)(safe + 1)))
        safe++;
    return safe;
}

Test(layout, consecutive_shifts_survive_m_plus_one_unless_it_divides_a_small_ring)
{
    static const struct {
        struct code code;
        unsigned ring, fatal;
    } CASES[] = {
        {{7, 5, 2}, 7, 0},    {{8, 6, 3}, 8, 0},    {{9, 6, 3}, 9, 0},    {{9, 6, 3}, 12, 0},
        {{10, 8, 4}, 10, 0},  {{14, 12, 5}, 14, 0}, {{14, 12, 5}, 19, 0}, {{10, 8, 4}, 12, 2},
        {{14, 12, 5}, 15, 4}, {{6, 4, 2}, 6, 2},    {{12, 10, 4}, 12, 4}, {{10, 8, 4}, 11, 0},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(CASES); i++) {
        const struct layout layout = shifted(CASES[i].code, CASES[i].ring);
        const int m = (int)(CASES[i].code.n - CASES[i].code.k);
        cr_assert(layout_is_legal(&layout));
        cr_assert_eq(fatal_sets(&layout, NULL, (unsigned)m + 1), CASES[i].fatal, "case %zu", i);
        cr_assert_eq(layout_tolerance(&layout, NULL, m + 1), CASES[i].fatal ? m : m + 1);
        cr_assert_eq(layout_tolerance(&layout, NULL, 128), brute_force(&layout, NULL, 128));
    }
}

Test(layout, tolerance_of_any_small_layout_is_exact)
{
    for (unsigned i = 0; i < 6000; i++) {
        struct layout layout = {.matrix = draw_matrix(8, 5)};
        layout.matrix.lost = draw_cells(&layout.matrix, i % 2 ? 0 : draw(0, 10));
        const unsigned backends = draw(1, 13);
        uint8_t racks[BACKEND_SLOTS] = {0};
        for (unsigned b = 0; b < backends; b++)
            racks[b] = (uint8_t)draw(0, 7);
        for (unsigned r = 0; r < layout.matrix.rows; r++) {
            for (unsigned c = 0; c < layout.matrix.n; c++)
                layout.home[r][c] = (backend_id)draw(0, backends - 1);
        }
        const uint8_t *domain = i % 3 ? NULL : racks;
        const int ceiling = (int)draw(0, 14);
        CHECK(&layout.matrix,
              layout_tolerance(&layout, domain, ceiling) == brute_force(&layout, domain, ceiling));
    }
}

/* Shifts, and then many moves of one block that keep the layout legal. */
static struct layout scattered(struct code code, unsigned backends)
{
    struct layout layout = shifted(code, backends);
    for (unsigned moves = draw(0, 200); moves; moves--) {
        struct layout moved = layout;
        backend_id *row = moved.home[draw(0, code.t)];
        row += draw(0, code.n - 1);
        *row = (backend_id)draw(0, backends - 1);
        layout = layout_is_legal(&moved) ? moved : layout;
    }
    return layout;
}

Test(layout, tolerance_of_the_default_codes_is_exact_after_moves_and_losses)
{
    for (unsigned i = 0; i < 200; i++) {
        struct code code;
        cr_assert(code_default(draw(7, 15), &code));
        struct layout layout = scattered(code, code.n + draw(0, 10));
        layout.matrix.lost = draw_cells(&layout.matrix, i % 2 ? 0 : draw(1, 12));
        CHECK(&layout.matrix,
              layout_tolerance(&layout, NULL, 128) == brute_force(&layout, NULL, 128));
    }
}

Test(layout, a_backend_for_every_block_tolerates_one_less_than_the_lower_bound)
{
    for (unsigned backends = 7; backends <= 14; backends++) {
        struct code code;
        cr_assert(code_default(backends, &code));
        struct layout layout = shifted(code, code.n);
        for (unsigned i = 0; i < code.n * (code.t + 1); i++)
            layout.home[i / code.n][i % code.n] = (backend_id)(BACKEND_SLOTS - 1 - i);
        cr_assert_eq(layout_tolerance(&layout, NULL, 128), 2 * (int)(code.n - code.k + 1) - 1);
    }
}

Test(layout, one_row_tolerates_m_less_its_losses)
{
    struct layout layout = shifted((struct code){32, 16, 0}, 32);
    for (int losses = 0; losses <= 20; losses++) {
        layout.matrix.lost.row[0] = columns_below((unsigned)losses);
        cr_assert_eq(layout_tolerance(&layout, NULL, 128), MAX(16 - losses, -1));
    }
}

Test(layout, a_search_that_is_cut_short_never_overstates)
{
    /* Rows 11 and 12 are stuck once backends 0 to 16 are lost, and no row is with fewer. */
    struct layout layout = scattered((struct code){32, 16, 12}, 100);
    for (unsigned c = 0; c < 32; c++) {
        layout.home[11][c] = (backend_id)(c < 17 ? c : 100 + c);
        layout.home[12][c] = (backend_id)(c < 17 ? (c + 1) % 17 : 140 + c);
    }
    cr_assert_eq(layout_tolerance(&layout, NULL, 128), 16);
}

Test(layout, two_blocks_of_a_row_or_column_may_not_share_a_backend)
{
    const struct layout good = shifted((struct code){9, 6, 3}, 20);
    struct layout in_row = good;
    struct layout in_column = good;
    in_row.home[3][8] = in_row.home[3][0];
    in_column.home[3][8] = in_column.home[0][8] = 99;
    cr_assert_not(layout_is_legal(&in_row));
    cr_assert_not(layout_is_legal(&in_column));
}

Test(layout, a_block_without_a_home_is_legal_and_counts_as_lost)
{
    struct layout layout = shifted((struct code){9, 6, 0}, 9);
    layout.home[0][0] = layout.home[0][1] = NO_BACKEND;
    cr_assert(layout_is_legal(&layout));
    cr_assert_eq(layout_tolerance(&layout, NULL, 4), 1);
}

static void *count_wrong_answers(void *wrong)
{
    struct layout layout = shifted((struct code){32, 16, 0}, 32);
    for (column_set lost = 0; lost < 20000; lost++) {
        layout.matrix.lost.row[0] = lost;
        *(unsigned *)wrong += layout_tolerance(&layout, NULL, 99) != 16 - (int)columns_count(lost);
    }
    return NULL;
}

Test(layout, threads_get_right_answers_while_the_memo_overflows)
{
    pthread_t threads[3];
    unsigned wrong[3] = {0};
    for (size_t i = 0; i < 3; i++)
        cr_assert_eq(pthread_create(&threads[i], NULL, count_wrong_answers, &wrong[i]), 0);
    for (size_t i = 0; i < 3; i++) {
        pthread_join(threads[i], NULL);
        cr_expect_eq(wrong[i], 0);
    }
}
