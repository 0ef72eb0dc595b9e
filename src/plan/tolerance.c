/* Finds how many failure domains a layout can lose.
 *
 * A matrix is stuck exactly when it has a knot: rows that each have more than m losses in columns
 * where another of them has a loss too. The search grows a knot from its first row. It takes a row
 * that is short of such columns, tries each column and each partner row, and loses the domains of
 * those two blocks. It is run with a budget of 1, 2, 3 ... domains, so when its allowance of work
 * runs out, the last budget that it finished is still proven safe. */
#include "tolerance.h"
#include "matrix.h"

#include <glib.h>

enum {
    WORK_LIMIT = 500 * 1000, /* branches for one layout: some tens of milliseconds */
};

struct hunt {
    const struct placement *placement;
    unsigned m;
    struct cells blocks[BACKEND_SLOTS]; /* of each domain */
    unsigned widest[MAX_ROWS];          /* the most blocks that one domain has in the row */
    row_set eligible;                   /* rows that may join the knot */
    unsigned work;
};

struct knot {
    struct matrix matrix;
    row_set rows;
    unsigned budget;    /* domains that may still be lost */
    struct cells tried; /* blocks that an earlier branch has shown to be in no knot */
};

/* The fewest domains whose loss takes a row beyond m losses: the widest ones. */
static unsigned domains_to_overwhelm(const struct hunt *hunt, unsigned row)
{
    unsigned of_width[MAX_COLUMNS + 1] = {0};
    for (unsigned d = 0; d < hunt->placement->domains; d++)
        of_width[columns_count(hunt->blocks[d].row[row])]++;

    unsigned losses = columns_count(hunt->placement->matrix.lost.row[row]);
    unsigned taken = 0;
    for (unsigned width = MAX_COLUMNS; width > 0; width--) {
        for (unsigned i = 0; i < of_width[width] && losses <= hunt->m; i++, taken++)
            losses += width;
    }
    return taken;
}

/* No fewer domains can do harm, as a knot has two overwhelmed rows. */
static unsigned domains_to_overwhelm_two(const struct hunt *hunt)
{
    unsigned least = MAX_COLUMNS;
    unsigned second = MAX_COLUMNS;
    for (unsigned r = 0; r < hunt->placement->matrix.rows; r++) {
        const unsigned needed = domains_to_overwhelm(hunt, r);
        second = MIN(second, MAX(least, needed));
        least = MIN(least, needed);
    }
    return second;
}

/* Loses the domain of a block, unless the block is lost already. False if the budget is spent. */
static bool lose(const struct hunt *hunt, struct knot *knot, unsigned row, unsigned column)
{
    if (knot->matrix.lost.row[row] & column_bit(column))
        return true;
    if (!knot->budget)
        return false;
    knot->budget--;
    const struct cells *blocks = &hunt->blocks[hunt->placement->domain[row][column]];
    for (unsigned r = 0; r < MAX_ROWS; r++)
        knot->matrix.lost.row[r] |= blocks->row[r];
    return true;
}

/* Whether the budget could still take every row of the knot beyond m losses. */
static bool is_within_reach(const struct hunt *hunt, const struct knot *knot)
{
    EACH_ROW(r, knot->rows) {
        const unsigned losses = columns_count(knot->matrix.lost.row[r] & ~knot->tried.row[r]);
        if (losses + knot->budget * hunt->widest[r] <= hunt->m)
            return false;
    }
    return true;
}

static bool may_close(struct hunt *hunt, struct knot *knot);

/* Tries the block in the knot, with each other block of its column as its partner. */
static bool may_close_through(struct hunt *hunt, const struct knot *knot, unsigned row,
                              unsigned column)
{
    struct knot with_block = *knot;
    if (!lose(hunt, &with_block, row, column) || !is_within_reach(hunt, &with_block))
        return false;
    EACH_ROW(partner, hunt->eligible & ~column_bit(row)) {
        if (with_block.tried.row[partner] & column_bit(column))
            continue;
        if (++hunt->work > WORK_LIMIT)
            return true;
        struct knot with_both = with_block;
        with_both.rows |= column_bit(partner);
        if (lose(hunt, &with_both, partner, column) && may_close(hunt, &with_both))
            return true;
        with_block.tried.row[partner] |= column_bit(column);
    }
    return false;
}

/* True if the knot can be completed within its budget, or if the work ran out first. */
static bool may_close(struct hunt *hunt, struct knot *knot)
{
    if (!is_within_reach(hunt, knot))
        return false;
    if (!knot->budget)
        return !plan_recoverable(&knot->matrix, NULL);

    const column_set shared = cells_shared_columns(&knot->matrix.lost, knot->rows);
    EACH_ROW(r, knot->rows) {
        const column_set tied = knot->matrix.lost.row[r] & shared;
        if (columns_count(tied) > hunt->m)
            continue;
        const column_set open = columns_below(knot->matrix.n) & ~tied;
        EACH_COLUMN(c, open & ~knot->tried.row[r]) {
            if (may_close_through(hunt, knot, r, c))
                return true;
            knot->tried.row[r] |= column_bit(c);
        }
        return false;
    }
    return true;
}

static bool may_be_fatal(struct hunt *hunt, unsigned budget)
{
    const struct matrix *matrix = &hunt->placement->matrix;
    for (unsigned first = 0; first + 1 < matrix->rows; first++) {
        struct knot knot = {.matrix = *matrix, .rows = column_bit(first), .budget = budget};
        hunt->eligible = columns_below(matrix->rows) & ~columns_below(first);
        if (may_close(hunt, &knot))
            return true;
    }
    return false;
}

static void index_domains(struct hunt *hunt)
{
    const struct matrix *matrix = &hunt->placement->matrix;
    for (unsigned r = 0; r < matrix->rows; r++) {
        EACH_COLUMN(c, columns_below(matrix->n) & ~matrix->lost.row[r]) {
            column_set *blocks = &hunt->blocks[hunt->placement->domain[r][c]].row[r];
            *blocks |= column_bit(c);
            hunt->widest[r] = MAX(hunt->widest[r], columns_count(*blocks));
        }
    }
}

int tolerance_search(const struct placement *placement)
{
    struct hunt hunt = {.placement = placement, .m = placement->matrix.n - placement->matrix.k};
    const unsigned ceiling = (unsigned)placement->ceiling;
    index_domains(&hunt);
    if (placement->matrix.rows == 1)
        return (int)MIN(domains_to_overwhelm(&hunt, 0) - 1, ceiling);

    unsigned safe = MAX(domains_to_overwhelm_two(&hunt), 1) - 1;
    while (safe < ceiling && !may_be_fatal(&hunt, safe + 1))
        safe++;
    return (int)MIN(safe, ceiling);
}
