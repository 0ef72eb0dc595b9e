/* Recovery and repair under RS, LRC and CORE. RS is the planner's matrix of one row. */
#include "scheme.h"

#include <glib.h>

const char *family_name(enum family family)
{
    static const char *const NAMES[] = {
        [FAMILY_RS] = "rs", [FAMILY_LRC] = "lrc", [FAMILY_CORE] = "core"};
    return NAMES[family];
}

struct short_text code_text(struct code code)
{
    struct short_text out;
    g_snprintf(out.text, sizeof out.text, "%u,%u,%u", code.n, code.k, code.t);
    return out;
}

struct matrix code_matrix(struct code code)
{
    return (struct matrix){.n = code.n, .k = code.k, .rows = code.t + 1};
}

/* Half 0 or 1 of the data, with its local parity. */
static column_set lrc_group(const struct matrix *matrix, unsigned half)
{
    return columns_below(matrix->k / 2) << (half * matrix->k / 2) | column_bit(matrix->k + half);
}

/* Blocks that are each worth an equation: the survivors, less the parity of a whole local group. */
static column_set lrc_independent(const struct matrix *matrix)
{
    column_set blocks = columns_below(matrix->n) & ~matrix->lost.row[0];
    for (unsigned half = 0; half < 2; half++) {
        if (!(matrix->lost.row[0] & lrc_group(matrix, half)))
            blocks &= ~column_bit(matrix->k + half);
    }
    return blocks;
}

static void lrc_add_step(struct schedule *schedule, column_set targets, column_set sources)
{
    schedule->steps[schedule->count++] = (struct step){STEP_ROW, 0, targets, sources};
    schedule->cost += columns_count(sources);
    schedule->reads.row[0] |= sources;
}

/* Local repairs if they reach every wanted block; otherwise one decoding does it all. */
static void lrc_fetch(const struct matrix *matrix, column_set wanted, struct schedule *schedule)
{
    const column_set lost = matrix->lost.row[0];
    column_set local = 0;
    for (unsigned half = 0; half < 2; half++) {
        const column_set in_group = lost & lrc_group(matrix, half);
        local |= columns_count(in_group) == 1 ? in_group : 0;
    }

    *schedule = (struct schedule){.reads.row[0] = wanted & ~lost};
    if (wanted & lost & ~local) {
        column_set sources = 0;
        EACH_COLUMN(c, lrc_independent(matrix))
            sources |= columns_count(sources) < matrix->k ? column_bit(c) : 0;
        lrc_add_step(schedule, wanted & lost, sources);
        return;
    }
    for (unsigned half = 0; half < 2; half++) {
        const column_set group = lrc_group(matrix, half);
        if (wanted & lost & group)
            lrc_add_step(schedule, lost & group, group & ~lost);
    }
}

bool scheme_has_object(const struct scheme *scheme, const struct matrix *matrix)
{
    if (scheme->family == FAMILY_LRC)
        return columns_count(lrc_independent(matrix)) >= matrix->k;
    struct cells stuck;
    plan_recoverable(matrix, &stuck);
    return !stuck.row[0];
}

void scheme_fetch(const struct scheme *scheme, const struct matrix *matrix, column_set wanted,
                  struct schedule *schedule)
{
    if (scheme->family == FAMILY_LRC)
        lrc_fetch(matrix, wanted, schedule);
    else
        plan_fetch(matrix, SCHEDULER_OPTIMAL, &(struct cells){{wanted}}, &(struct cells){0},
                   schedule);
}

/* When each node can next send its block. */
struct senders {
    unsigned free_at[MAX_ROWS][MAX_COLUMNS];
};

/* Receives the step's sources, always from the node that is free soonest; returns when it ends. */
static unsigned receive(const struct matrix *matrix, const struct step *step,
                        struct senders *senders)
{
    unsigned *waiting[MAX_COLUMNS];
    unsigned count = 0;
    EACH_COLUMN(c, step->kind == STEP_ROW ? step->sources : 0)
        waiting[count++] = &senders->free_at[step->row][c];
    for (unsigned r = 0; step->kind == STEP_COLUMN && r < matrix->rows; r++) {
        if (r != step->row)
            waiting[count++] = &senders->free_at[r][columns_next(step->targets, 0)];
    }

    unsigned now = 0;
    while (count) {
        unsigned next = 0;
        for (unsigned i = 1; i < count; i++)
            next = *waiting[i] < *waiting[next] ? i : next;
        now = MAX(now, *waiting[next]) + 1;
        *waiting[next] = now;
        waiting[next] = waiting[--count];
    }
    return now;
}

unsigned schedule_duration(const struct matrix *matrix, const struct schedule *schedule)
{
    struct senders senders = {0};
    unsigned end = 0;
    for (unsigned i = 0; i < schedule->count; i++) {
        const struct step *step = &schedule->steps[i];
        const unsigned own = columns_next(step->targets, 0);
        g_assert(own < MAX_COLUMNS);
        unsigned now = receive(matrix, step, &senders);
        EACH_COLUMN(c, step->targets & ~column_bit(own))
            senders.free_at[step->row][c] = ++now;
        senders.free_at[step->row][own] = now;
        end = MAX(end, now);
    }
    return end;
}
