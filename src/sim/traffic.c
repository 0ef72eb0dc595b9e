/* `repair` and `read`: what one object costs when each block is lost with chance p. As in the
 * paper, each family shows its best code at each stretch factor, and CORE's t is k/2. */
#include "chance.h"
#include "commands.h"
#include "scheme.h"
#include "table.h"

#include <math.h>

enum {
    MAX_MEASURES = 3,
};

/* A code stands for a stretch factor if its own is at most this far from it. */
static const double STRETCH_REACH = 0.05 + 1e-9;

struct study {
    const char *measures[MAX_MEASURES];
    /* Adds a matrix whose object survives to the tallies, counting in blocks. */
    void (*observe)(const struct scheme *scheme, const struct matrix *matrix,
                    struct tally tallies[MAX_MEASURES]);
};

struct result {
    struct code code;
    double mean, deviation; /* in objects of k blocks */
    uint64_t samples;
};

static void observe_repair(const struct scheme *scheme, const struct matrix *matrix,
                           struct tally tallies[MAX_MEASURES])
{
    struct schedule schedule;
    scheme_fetch(scheme, matrix, matrix->lost.row[0], &schedule);
    tally_add(&tallies[0], schedule.cost);
    tally_add(&tallies[1], schedule_duration(matrix, &schedule));

    /* A group's t objects share the cost of repairing all of it, XOR row included. */
    if (scheme->family == FAMILY_CORE)
        plan_repair(matrix, SCHEDULER_OPTIMAL, &schedule);
    tally_add(&tallies[2], (double)schedule.cost / MAX(scheme->code.t, 1));
}

static unsigned count_reads(const struct scheme *scheme, const struct matrix *matrix,
                            column_set wanted)
{
    struct schedule schedule;
    scheme_fetch(scheme, matrix, wanted, &schedule);
    return cells_count(&schedule.reads);
}

static void observe_read(const struct scheme *scheme, const struct matrix *matrix,
                         struct tally tallies[MAX_MEASURES])
{
    const column_set data = columns_below(matrix->k);
    tally_add(&tallies[0], count_reads(scheme, matrix, data));

    unsigned reads = columns_count(data & ~matrix->lost.row[0]);
    EACH_COLUMN(c, data & matrix->lost.row[0])
        reads += count_reads(scheme, matrix, column_bit(c));
    tally_add(&tallies[1], reads);
}

struct point {
    const struct study *study;
    const struct options *options;
    double p, stretch;
    enum family family;
};

/* Simulates one code, and keeps it for the measures in which it is the best so far. */
static void try_code(const struct point *point, struct code code, struct result best[MAX_MEASURES])
{
    const struct scheme scheme = {point->family, code};
    g_autoptr(GRand) draws = chance_stream(point->options->seed, point->p);
    struct matrix matrix = code_matrix(code);
    struct tally tallies[MAX_MEASURES] = {0};
    for (uint64_t trial = 0; trial < point->options->trials; trial++) {
        lose_each_with(draws, point->p, &matrix);
        if (scheme_has_object(&scheme, &matrix))
            point->study->observe(&scheme, &matrix, tallies);
    }
    for (unsigned i = 0; i < MAX_MEASURES; i++) {
        const struct result result = {code, tally_mean(&tallies[i]) / code.k,
                                      tally_deviation(&tallies[i]) / code.k, tallies[i].count};
        if (result.samples && (!best[i].samples || result.mean < best[i].mean))
            best[i] = result;
    }
}

static void add_point(const struct point *point, struct table *table)
{
    const struct number_list *ks = &point->options->k;
    struct result best[MAX_MEASURES] = {0};
    for (unsigned i = 0; i < ks->count; i++) {
        const unsigned k = (unsigned)ks->at[i];
        /* An LRC needs a global parity beside its two local ones to be more than two stripes. */
        for (unsigned n = k + (point->family == FAMILY_LRC ? 3 : 1); n <= MAX_COLUMNS; n++) {
            const struct code code = {n, k, point->family == FAMILY_CORE ? k / 2 : 0};
            if (fabs(code_overhead(code) - point->stretch) <= STRETCH_REACH)
                try_code(point, code, best);
        }
    }
    for (unsigned i = 0; i < MAX_MEASURES && point->study->measures[i]; i++) {
        table_text(table, "%g", point->p);
        table_text(table, "%g", point->stretch);
        table_text(table, "%s", point->study->measures[i]);
        table_text(table, "%s", family_name(point->family));
        table_text(table, "%s", best[i].samples ? code_text(best[i].code).text : "none");
        table_number(table, 4, best[i].samples ? best[i].mean : NAN);
        table_number(table, 4, best[i].samples ? best[i].deviation : NAN);
        table_number(table, 0, (double)best[i].samples);
    }
}

static int run_study(const struct study *study, const struct options *options)
{
    struct table table =
        table_start(options->csv, "p stretch measure family code mean deviation samples");
    const unsigned stretches = options->stretch.count;
    const unsigned points = options->p.count * stretches;
    for (unsigned i = 0; i < points; i++) {
        struct point point = {study, options, options->p.at[i / stretches],
                              options->stretch.at[i % stretches], FAMILY_RS};
        for (; point.family <= FAMILY_CORE; point.family++)
            add_point(&point, &table);
        table_progress(i + 1, points);
    }
    table_finish(&table);
    return 0;
}

int command_repair(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    static const struct study STUDY = {{"traffic", "time", "group-traffic"}, observe_repair};
    return run_study(&STUDY, options);
}

int command_read(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    static const struct study STUDY = {{"centralized", "distributed"}, observe_read};
    return run_study(&STUDY, options);
}
