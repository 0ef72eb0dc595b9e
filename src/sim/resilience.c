/* `resilience`: the three codes' static resilience, with formula and simulation side by side. */
#include "chance.h"
#include "commands.h"
#include "loss.h"
#include "table.h"

#include <errno.h>
#include <inttypes.h>

/* Chances of loss; 0 where there is none to give. */
struct line {
    const char *subject;
    struct code code;
    double formula, printed, conditioned;
    uint64_t losses;
};

static void add_line(struct table *table, double p, uint64_t trials, struct line line)
{
    table_text(table, "%g", p);
    table_text(table, "%s", line.subject);
    table_text(table, "%s", code_text(line.code).text);
    table_number(table, 2, code_overhead(line.code));
    table_number(table, 2, nines(line.formula));
    table_number(table, 2, nines((double)line.losses / (double)trials));
    table_text(table, "%" PRIu64, line.losses);
    table_number(table, 2, nines(line.conditioned));
    table_number(table, 2, nines(line.printed));
}

static void add_point(struct table *table, const struct options *options, double p)
{
    const struct scheme core = {FAMILY_CORE, options->code};
    const struct scheme rs = {FAMILY_RS, {core.code.n, core.code.k, 0}};
    const struct scheme lrc = {FAMILY_LRC, options->lrc};
    const uint64_t trials = options->trials;
    g_autoptr(GRand) draws = chance_stream(options->seed, p);

    const struct fates of_rs = loss_simulate(&rs, p, trials, draws);
    const struct fates of_lrc = loss_simulate(&lrc, p, trials, draws);
    const struct fates of_core = loss_simulate(&core, p, trials, draws);
    const struct fates rare = loss_simulate_beyond_bound(core.code, p, trials, draws);
    const double bound = loss_core_bound(core.code, p);
    const double weight = bound / (double)trials;
    const struct line lines[] = {
        {"rs", rs.code, loss_rs(rs.code, p), .losses = of_rs.object_lost},
        {"lrc", lrc.code, loss_lrc(lrc.code, p), loss_lrc_as_printed(lrc.code, p),
         .losses = of_lrc.object_lost},
        {"core-bound", core.code, bound, loss_core_bound_as_printed(core.code, p),
         .losses = of_core.beyond_bound},
        {"core-group", core.code, .conditioned = weight * (double)rare.group_lost,
         .losses = of_core.group_lost},
        {"core-object", core.code, .conditioned = weight * (double)rare.object_lost,
         .losses = of_core.object_lost},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(lines); i++)
        add_line(table, p, trials, lines[i]);
}

int command_resilience(const struct options *options, struct error *err)
{
    if (!options->code.t)
        return error_set(err, -EINVAL, "code '%s': T is 0, but CORE needs a group to compare",
                         code_text(options->code).text);
    struct table table = table_start(
        options->csv, "p subject code stretch formula simulated losses conditioned printed");
    for (unsigned i = 0; i < options->p.count; i++) {
        add_point(&table, options, options->p.at[i]);
        table_progress(i + 1, options->p.count);
    }
    table_finish(&table);
    return 0;
}
