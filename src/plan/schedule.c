/* Turns a request into a schedule: picks the scheduler and its prices, chooses the sources of row
 * repairs, and works out which blocks must be fetched. */
#include "steps.h"

enum {
    READ_PRICE = 128, /* more than all the tie-breaks of one schedule together */
};

struct request {
    struct matrix matrix;
    struct cells goal; /* wanted, lost and not stuck */
    struct cells held;
    struct cells paid; /* intact blocks that are held or wanted: free as sources */
};

/* The paper's costs. A tie goes to the XOR, which is less work, except where the row repair would
 * take blocks that were just rebuilt, and so fetch fewer. */
static void set_paper_prices(const struct matrix *matrix, struct prices *prices)
{
    for (unsigned c = 0; c < matrix->n; c++)
        prices->column[c] = (matrix->rows - 1) * READ_PRICE;
    for (unsigned r = 0; r < matrix->rows; r++)
        prices->row[r] = matrix->k * READ_PRICE + 1 - 2 * matrix_excess(matrix, r);
}

/* The fetches that a step would add to those already paid for. A tie goes to fewer steps. */
static void set_fetch_prices(const struct request *request, struct prices *prices)
{
    const struct matrix *matrix = &request->matrix;
    for (unsigned c = 0; c < matrix->n; c++)
        prices->column[c] = 1 + matrix->rows * READ_PRICE;
    for (unsigned r = 0; r < matrix->rows; r++) {
        EACH_COLUMN(c, matrix->lost.row[r] | request->paid.row[r])
            prices->column[c] -= READ_PRICE;
        const unsigned at_hand = columns_count(request->paid.row[r]) + matrix_excess(matrix, r);
        prices->row[r] = 1 + (at_hand < matrix->k ? matrix->k - at_hand : 0) * READ_PRICE;
    }
}

static void add_steps(const struct request *request, enum scheduler scheduler,
                      const struct prices *prices, struct schedule *schedule)
{
    struct draft draft = {.matrix = request->matrix, .schedule = schedule};
    const row_set goal_rows = cells_rows(&request->goal, draft.matrix.rows);
    for (row_set rest = cells_rows(&draft.matrix.lost, draft.matrix.rows); rest & goal_rows;) {
        const row_set cluster = matrix_first_cluster(&request->matrix, rest);
        rest &= ~cluster;
        if (!(cluster & goal_rows))
            continue;
        switch (scheduler) {
        case SCHEDULER_OPTIMAL:
            steps_cheapest(&draft, cluster, &request->goal, prices);
            break;
        case SCHEDULER_ROW_FIRST:
            steps_row_first(&draft, cluster);
            break;
        case SCHEDULER_COLUMN_FIRST:
            steps_column_first(&draft, cluster);
            break;
        case SCHEDULER_RGS:
            steps_rgs(&draft, cluster);
            break;
        }
    }
}

/* Adds the lowest of `offered` to `chosen` until that has `count` columns. */
static column_set fill(column_set chosen, column_set offered, unsigned count)
{
    column_set rest = offered & ~chosen;
    for (unsigned have = columns_count(chosen); rest && have < count; have++)
        rest &= rest - 1;
    return chosen | (offered & ~rest);
}

/* A row repair takes first what is paid for, and what any column repair fetches or has rebuilt.
 * The rest are the lowest columns, since data blocks make the decoding simplest. */
static void choose_sources(const struct request *request, struct schedule *schedule)
{
    const struct matrix *matrix = &request->matrix;
    column_set crossed = 0;
    for (unsigned i = 0; i < schedule->count; i++)
        crossed |= schedule->steps[i].kind == STEP_COLUMN ? schedule->steps[i].targets : 0;

    for (unsigned i = 0; i < schedule->count; i++) {
        struct step *step = &schedule->steps[i];
        if (step->kind != STEP_ROW)
            continue;
        const column_set usable = columns_below(matrix->n) & ~step->targets;
        const column_set at_hand = usable & (request->paid.row[step->row] | crossed);
        step->sources = fill(fill(0, at_hand, matrix->k), usable, matrix->k);
    }
}

/* Walks back from the goal, to drop the targets that nothing needs and list the blocks to fetch. */
static void trace_needs(const struct request *request, struct schedule *schedule)
{
    const struct matrix *matrix = &request->matrix;
    struct cells needed = request->goal;
    schedule->cost = 0;
    for (unsigned i = schedule->count; i-- > 0;) {
        struct step *step = &schedule->steps[i];
        step->targets &= needed.row[step->row];
        if (!step->targets)
            continue;
        if (step->kind == STEP_ROW) {
            needed.row[step->row] |= step->sources;
            schedule->cost += matrix->k;
        } else {
            for (unsigned r = 0; r < matrix->rows; r++)
                needed.row[r] |= step->targets;
            schedule->cost += matrix->rows - 1;
        }
    }
    schedule->reads = (struct cells){0};
    for (unsigned r = 0; r < matrix->rows; r++) {
        const column_set unfetched = matrix->lost.row[r] | request->held.row[r];
        schedule->reads.row[r] = (needed.row[r] | request->paid.row[r]) & ~unfetched;
    }
}

static void drop_idle_steps(struct schedule *schedule)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < schedule->count; i++) {
        if (schedule->steps[i].targets)
            schedule->steps[kept++] = schedule->steps[i];
    }
    schedule->count = kept;
}

/* Sets the wanted blocks that nothing can rebuild apart from the goal. */
static void set_stuck_aside(struct request *request, struct cells *stuck)
{
    plan_recoverable(&request->matrix, stuck);
    for (unsigned r = 0; r < request->matrix.rows; r++) {
        stuck->row[r] &= request->goal.row[r];
        request->goal.row[r] &= ~stuck->row[r];
    }
}

void plan_fetch(const struct matrix *matrix, enum scheduler scheduler, const struct cells *wanted,
                const struct cells *held, struct schedule *schedule)
{
    struct request request = {.matrix = {.n = matrix->n, .k = matrix->k, .rows = matrix->rows}};
    const column_set all = columns_below(matrix->n);
    bool is_repair = true;
    for (unsigned r = 0; r < matrix->rows; r++) {
        const column_set have = held ? held->row[r] & all : 0;
        const column_set lost = matrix->lost.row[r] & all & ~have;
        const column_set want = wanted->row[r] & all & ~have;
        request.matrix.lost.row[r] = lost;
        request.goal.row[r] = want & lost;
        request.held.row[r] = have;
        request.paid.row[r] = (want & ~lost) | have;
        /* A repair that is planned again midway keeps to the scheduler that was asked for. */
        is_repair = is_repair && want == lost && (!have || scheduler != SCHEDULER_OPTIMAL);
    }

    schedule->count = 0;
    schedule->stuck = (struct cells){0};
    if (cells_rows(&request.goal, matrix->rows)) {
        struct prices prices = {0};
        if (is_repair)
            set_paper_prices(&request.matrix, &prices);
        else
            set_fetch_prices(&request, &prices);
        set_stuck_aside(&request, &schedule->stuck);
        add_steps(&request, is_repair ? scheduler : SCHEDULER_OPTIMAL, &prices, schedule);
        choose_sources(&request, schedule);
    }
    trace_needs(&request, schedule);
    drop_idle_steps(schedule);
}

void plan_repair(const struct matrix *matrix, enum scheduler scheduler, struct schedule *schedule)
{
    plan_fetch(matrix, scheduler, &matrix->lost, &(struct cells){0}, schedule);
}
