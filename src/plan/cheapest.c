/* The search for the cheapest schedule.
 *
 * A column repair takes the last loss of its column, so it helps no row but the one it lands in.
 * A schedule is therefore an order of rows to decode, each after just enough column repairs to
 * bring it down to m losses, and then column repairs for what is left. When all columns have one
 * price, as in the paper, the order does not change the total, so visiting each set of decoded
 * rows once is exact. With other prices the answer is the best of the orders visited. */
#include "steps.h"

#include <glib.h>
#include <limits.h>

struct route {
    unsigned length, price;
    uint8_t rows[MAX_ROWS]; /* to decode, in order */
};

struct search {
    const struct matrix *matrix;
    const struct cells *goal;
    const struct prices *prices;
    row_set goal_rows;
    row_set better_decoded;         /* goal rows that cost less by row than by columns */
    unsigned by_columns[MAX_ROWS];  /* the price of a row's goal if the row is not decoded */
    unsigned least_price[MAX_ROWS]; /* of a row's goal, either way */
    struct route best;
    uint64_t visited[(1 << MAX_ROWS) / 64];
};

static unsigned columns_price(const struct prices *prices, column_set columns)
{
    unsigned price = 0;
    EACH_COLUMN(c, columns)
        price += prices->column[c];
    return price;
}

/* The `count` cheapest of `columns`, which has at least that many. */
static column_set cheapest_columns(const struct prices *prices, column_set columns, unsigned count)
{
    column_set chosen = 0;
    for (; count; count--) {
        unsigned best = columns_next(columns & ~chosen, 0);
        g_assert(best < MAX_COLUMNS);
        EACH_COLUMN(c, columns & ~chosen) {
            if (prices->column[c] < prices->column[best])
                best = c;
        }
        chosen |= column_bit(best);
    }
    return chosen;
}

/* The column repairs that make a row decodable. */
static column_set preparation(const struct matrix *matrix, const struct prices *prices,
                              unsigned row, column_set blocked)
{
    return cheapest_columns(prices, matrix->lost.row[row] & ~blocked, matrix_excess(matrix, row));
}

static unsigned decode_price(const struct search *search, unsigned row, column_set blocked)
{
    const struct prices *prices = search->prices;
    return prices->row[row] +
           columns_price(prices, preparation(search->matrix, prices, row, blocked));
}

static bool first_visit(struct search *search, row_set pending)
{
    uint64_t *word = &search->visited[pending / 64];
    const uint64_t bit = (uint64_t)1 << (pending % 64);
    const bool first = !(*word & bit);
    *word |= bit;
    return first;
}

/* Takes the route as the best so far if column repairs can finish it for less. */
static void try_finish(struct search *search, row_set pending, column_set blocked,
                       struct route route)
{
    EACH_ROW(r, pending & search->goal_rows) {
        if (search->goal->row[r] & blocked)
            return;
        route.price += search->by_columns[r];
    }
    if (route.price < search->best.price)
        search->best = route;
}

/* The pending rows that are worth decoding next. */
static row_set candidates(const struct search *search, row_set pending, column_set blocked)
{
    const struct matrix *matrix = search->matrix;
    row_set found = 0;
    EACH_ROW(r, pending) {
        const unsigned in_the_way = columns_count(matrix->lost.row[r] & blocked);
        if (in_the_way > matrix->n - matrix->k)
            continue;
        if (search->better_decoded & column_bit(r))
            return column_bit(r); /* due in any case, and the sooner the more it helps */
        if (in_the_way)
            found |= column_bit(r);
    }
    return found;
}

static void visit(struct search *search, row_set pending, const struct route *route)
{
    unsigned bound = route->price;
    EACH_ROW(r, pending & search->goal_rows)
        bound += search->least_price[r];
    if (bound >= search->best.price || !first_visit(search, pending))
        return;

    const column_set blocked = matrix_blocked_columns(search->matrix, pending);
    try_finish(search, pending, blocked, *route);

    /* Goal rows come first, as they give a tight bound soonest. */
    const row_set next = candidates(search, pending, blocked);
    const row_set turns[] = {next & search->goal_rows, next & ~search->goal_rows};
    for (unsigned turn = 0; turn < 2; turn++) {
        EACH_ROW(r, turns[turn]) {
            struct route longer = *route;
            longer.rows[longer.length++] = (uint8_t)r;
            longer.price += decode_price(search, r, blocked);
            visit(search, pending & ~column_bit(r), &longer);
        }
    }
}

static struct route find_route(const struct matrix *matrix, row_set cluster,
                               const struct cells *goal, const struct prices *prices)
{
    struct search search = {
        .matrix = matrix,
        .goal = goal,
        .prices = prices,
        .goal_rows = cells_rows(goal, matrix->rows) & cluster,
        .best.price = UINT_MAX,
    };
    EACH_ROW(r, search.goal_rows) {
        const unsigned by_row = decode_price(&search, r, 0);
        search.by_columns[r] = columns_price(prices, goal->row[r]);
        search.least_price[r] = search.by_columns[r];
        if (by_row < search.by_columns[r]) {
            search.least_price[r] = by_row;
            search.better_decoded |= column_bit(r);
        }
    }
    visit(&search, cluster, &(struct route){0});
    return search.best;
}

void steps_cheapest(struct draft *draft, row_set cluster, const struct cells *goal,
                    const struct prices *prices)
{
    const struct matrix *matrix = &draft->matrix;
    const struct route route = find_route(matrix, cluster, goal, prices);
    for (unsigned i = 0; i < route.length; i++) {
        const unsigned row = route.rows[i];
        const column_set blocked = matrix_blocked_columns(matrix, cluster);
        draft_repair_columns(draft, row, preparation(matrix, prices, row, blocked));
        draft_repair_row(draft, row);
    }
    EACH_ROW(r, cluster)
        draft_repair_columns(draft, r, goal->row[r] & matrix->lost.row[r]);
}
