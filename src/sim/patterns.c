/* `clusters`, `recoverability` and `schedulers`: random patterns of a given number of failures. */
#include "chance.h"
#include "commands.h"
#include "scheme.h"
#include "table.h"

#include <inttypes.h>

enum {
    USUAL_FAILURES = 20, /* as far as the paper's figures go */
};

static const enum scheduler WORST_FIRST[] = {SCHEDULER_ROW_FIRST, SCHEDULER_COLUMN_FIRST,
                                             SCHEDULER_RGS, SCHEDULER_OPTIMAL};

struct findings {
    struct tally clusters;
    uint64_t unrecoverable;
    struct tally cost[SCHEDULER_COUNT];
    struct tally optimal_reads;
};

struct study {
    const char *headings;
    void (*observe)(const struct matrix *matrix, struct findings *findings);
    /* Adds the cells that follow the failures and the trials. */
    void (*report)(const struct findings *findings, uint64_t trials, struct table *table);
};

static struct number_list failures_to_try(const struct options *options)
{
    struct number_list list = options->failures;
    const unsigned most = MIN(USUAL_FAILURES, options->code.n * (options->code.t + 1));
    for (unsigned count = 1; !options->failures.count && count <= most; count++)
        list.at[list.count++] = count;
    return list;
}

static int run_study(const struct study *study, const struct options *options)
{
    const struct number_list failures = failures_to_try(options);
    struct table table = table_start(options->csv, study->headings);
    for (unsigned i = 0; i < failures.count; i++) {
        g_autoptr(GRand) draws = chance_stream(options->seed, failures.at[i]);
        struct matrix matrix = code_matrix(options->code);
        struct findings findings = {0};
        for (uint64_t trial = 0; trial < options->trials; trial++) {
            lose_exactly(draws, (unsigned)failures.at[i], &matrix);
            study->observe(&matrix, &findings);
        }
        table_number(&table, 0, failures.at[i]);
        table_text(&table, "%" PRIu64, options->trials);
        study->report(&findings, options->trials, &table);
        table_progress(i + 1, failures.count);
    }
    table_finish(&table);
    return 0;
}

static void observe_clusters(const struct matrix *matrix, struct findings *findings)
{
    struct cells clusters[MAX_ROWS];
    tally_add(&findings->clusters, plan_clusters(matrix, clusters));
}

static void report_clusters(const struct findings *findings, G_GNUC_UNUSED uint64_t trials,
                            struct table *table)
{
    table_number(table, 4, tally_mean(&findings->clusters));
    table_number(table, 4, tally_deviation(&findings->clusters));
}

int command_clusters(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    static const struct study STUDY = {"failures trials clusters deviation", observe_clusters,
                                       report_clusters};
    return run_study(&STUDY, options);
}

static void observe_recovery(const struct matrix *matrix, struct findings *findings)
{
    findings->unrecoverable += !plan_recoverable(matrix, NULL);
}

static void report_recovery(const struct findings *findings, uint64_t trials, struct table *table)
{
    const double loss = (double)findings->unrecoverable / (double)trials;
    table_text(table, "%" PRIu64, findings->unrecoverable);
    table_number(table, 7, 1 - loss);
    table_number(table, 2, nines(loss));
}

int command_recoverability(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    static const struct study STUDY = {"failures trials unrecoverable recoverable nines",
                                       observe_recovery, report_recovery};
    return run_study(&STUDY, options);
}

static void observe_costs(const struct matrix *matrix, struct findings *findings)
{
    if (!plan_recoverable(matrix, NULL))
        return;
    for (enum scheduler scheduler = 0; scheduler < SCHEDULER_COUNT; scheduler++) {
        struct schedule schedule;
        plan_repair(matrix, scheduler, &schedule);
        tally_add(&findings->cost[scheduler], schedule.cost);
        if (scheduler == SCHEDULER_OPTIMAL)
            tally_add(&findings->optimal_reads, cells_count(&schedule.reads));
    }
}

static void report_costs(const struct findings *findings, G_GNUC_UNUSED uint64_t trials,
                         struct table *table)
{
    table_text(table, "%" PRIu64, findings->optimal_reads.count);
    for (size_t i = 0; i < G_N_ELEMENTS(WORST_FIRST); i++)
        table_number(table, 2, tally_mean(&findings->cost[WORST_FIRST[i]]));
    table_number(table, 2, tally_mean(&findings->optimal_reads));
}

int command_schedulers(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    static const struct study STUDY = {
        "failures trials repaired row_first column_first rgs optimal optimal_reads", observe_costs,
        report_costs};
    return run_study(&STUDY, options);
}
