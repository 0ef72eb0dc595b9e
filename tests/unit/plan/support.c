/* Seeded matrices, and a slow, plain model of recovery to hold the planner to. */
#include "support.h"

const struct matrix STEP_PATTERN = {14, 12, 6, {{0, 0, 0x1, 0x3}}};
const struct matrix PLUS_PATTERN = {14, 12, 6, {{0, 0x2, 0x7, 0x2}}};
const struct cells NOTHING;

static guint32 seed;
static GRand *draws;

void seed_draws(void)
{
    const char *text = g_getenv("COREFS_SEED");
    seed = text ? (guint32)g_ascii_strtoull(text, NULL, 10) : 1;
    draws = g_rand_new_with_seed(seed);
}

unsigned draw(unsigned low, unsigned high)
{
    return (unsigned)g_rand_int_range(draws, (gint32)low, (gint32)high + 1);
}

struct cells draw_cells(const struct matrix *matrix, unsigned count)
{
    struct cells cells = {0};
    while (cells_count(&cells) < MIN(count, matrix->rows * matrix->n)) {
        const unsigned row = draw(0, matrix->rows - 1);
        cells.row[row] |= column_bit(draw(0, matrix->n - 1));
    }
    return cells;
}

struct matrix draw_matrix(unsigned max_n, unsigned max_rows)
{
    struct matrix matrix = {.n = draw(2, max_n)};
    matrix.rows = draw(1, max_rows);
    matrix.k = draw(0, 1) ? draw(1, matrix.n - 1) : matrix.n - draw(1, MIN(3, matrix.n - 1));
    matrix.lost = draw_cells(&matrix, draw(0, matrix.rows * (matrix.n - matrix.k + 2)));
    return matrix;
}

const char *describe(const struct matrix *matrix)
{
    GString *text = g_string_new(NULL);
    g_string_printf(text, "COREFS_SEED=%u, n=%u, k=%u, lost by row:", seed, matrix->n, matrix->k);
    for (unsigned r = 0; r < matrix->rows; r++)
        g_string_append_printf(text, " %#x", matrix->lost.row[r]);
    return g_string_free(text, FALSE);
}

bool cells_equal(const struct cells *a, const struct cells *b)
{
    return !memcmp(a, b, sizeof *a);
}

unsigned losses_in_column(const struct matrix *matrix, unsigned column)
{
    unsigned losses = 0;
    for (unsigned r = 0; r < matrix->rows; r++)
        losses += matrix->lost.row[r] >> column & 1;
    return losses;
}

struct cells model_stuck(const struct matrix *matrix)
{
    struct matrix left = *matrix;
    for (struct cells before = {0}; !cells_equal(&before, &left.lost);) {
        before = left.lost;
        for (unsigned r = 0; r < left.rows; r++) {
            if (columns_count(left.lost.row[r]) <= left.n - left.k)
                left.lost.row[r] = 0;
            EACH_COLUMN(c, left.lost.row[r]) {
                if (left.rows > 1 && losses_in_column(&left, c) == 1)
                    left.lost.row[r] &= ~column_bit(c);
            }
        }
    }
    return left.lost;
}

/* Returns the step's cost. */
static unsigned run_step(const struct matrix *matrix, const struct step *step, struct cells *memory,
                         struct cells *used)
{
    struct cells sources = {0};
    CHECK(matrix, step->row < matrix->rows && step->targets);
    CHECK(matrix, !(step->targets & ~matrix->lost.row[step->row]));
    CHECK(matrix, !(step->targets & memory->row[step->row]));
    if (step->kind == STEP_ROW) {
        CHECK(matrix, columns_count(step->sources) == matrix->k);
        sources.row[step->row] = step->sources;
    } else {
        CHECK(matrix, matrix->rows > 1 && columns_count(step->targets) == 1);
        for (unsigned r = 0; r < matrix->rows; r++)
            sources.row[r] = r == step->row ? 0 : step->targets;
    }
    for (unsigned r = 0; r < matrix->rows; r++) {
        CHECK(matrix, !(sources.row[r] & ~memory->row[r]));
        used->row[r] |= sources.row[r];
    }
    memory->row[step->row] |= step->targets;
    return cells_count(&sources);
}

void check_schedule(const struct matrix *matrix, const struct cells *wanted,
                    const struct cells *held, const struct schedule *schedule)
{
    struct matrix actual = *matrix;
    struct cells memory = {0};
    for (unsigned r = 0; r < MAX_ROWS; r++) {
        actual.lost.row[r] &= ~held->row[r];
        const column_set exists = r < matrix->rows ? columns_below(matrix->n) : 0;
        CHECK(matrix, !(schedule->reads.row[r] & (~exists | matrix->lost.row[r] | held->row[r])));
        memory.row[r] = held->row[r] | schedule->reads.row[r];
    }

    struct cells used = *wanted;
    unsigned cost = 0;
    CHECK(matrix, schedule->count <= MAX_STEPS);
    for (unsigned i = 0; i < schedule->count; i++)
        cost += run_step(matrix, &schedule->steps[i], &memory, &used);
    CHECK(matrix, cost == schedule->cost);

    const struct cells stuck = model_stuck(&actual);
    for (unsigned r = 0; r < MAX_ROWS; r++) {
        CHECK(matrix, schedule->stuck.row[r] == (wanted->row[r] & stuck.row[r]));
        CHECK(matrix, schedule->stuck.row[r] == (wanted->row[r] & ~memory.row[r]));
        CHECK(matrix, !(memory.row[r] & ~held->row[r] & ~used.row[r]));
    }
}
