/* Puts the state of a pool into sentences: what is so, what it means, and what to do. */
#include "status.h"

#include "corefs/text.h"

#include <string.h>

#define add(lines, ...) g_ptr_array_add(lines, g_strdup_printf(__VA_ARGS__))

const char *backend_condition(const struct backend_report *backend)
{
    return backend->record.role == ROLE_REPLACED ? "replaced"
                                                 : backend_state_name(backend->health.state);
}

struct phrase code_in_words(struct code code)
{
    struct phrase phrase;
    g_autofree char *groups = code.t ? g_strconcat(counted(code.t, "row").text, " in a group", NULL)
                                     : g_strdup("plain Reed-Solomon");
    g_snprintf(phrase.text, sizeof phrase.text, "%u,%u,%u: %u data and %s in a row, %s", code.n,
               code.k, code.t, code.k, counted(code.n - code.k, "parity block").text, groups);
    return phrase;
}

static bool is_troubled(const struct backend_report *backend)
{
    return backend->record.role != ROLE_REPLACED && backend->health.state != BACKEND_ONLINE;
}

/* Its blocks can be copied; those of any other replaced backend count as lost. */
static bool is_handing_over(const struct backend_report *backend)
{
    return backend->record.role == ROLE_REPLACED && backend->blocks_lost == 0;
}

static bool repairs_unasked(const struct status *status)
{
    return status->mountpoint && status->report.repair_enabled;
}

static uint64_t seconds_in(int64_t milliseconds)
{
    return (uint64_t)MAX(milliseconds, 0) / 1000;
}

static void find_backend(const struct status *status, const struct backend_report *backend,
                         GPtrArray *lines)
{
    const char *path = backend->text.path;
    const char *state = backend->health.state == BACKEND_FAILED
                            ? "failing"
                            : backend_state_name(backend->health.state);
    /* Only a daemon has watched it for long enough to know since when. */
    if (status->mountpoint)
        add(lines, "%s has been %s for %s.", path, state,
            text_duration(seconds_in(status->clock_ms - backend->health.since)).text);
    else
        add(lines, "%s is %s.", path, state);
}

static char *tolerance_in_words(const struct pool_report *report, int tolerance, const char *noun)
{
    const char *more = report->state == POOL_HEALTHY ? "" : "more ";
    if (tolerance <= 0)
        return g_strdup_printf("Losing one %s%s may lose data.", more, noun);
    return g_strdup_printf("Any %d %s%s%s can be lost.", tolerance, more, noun,
                           tolerance == 1 ? "" : "s");
}

GPtrArray *status_findings(const struct status *status)
{
    const struct pool_report *report = &status->report;
    GPtrArray *lines = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 0; i < report->backends->len; i++) {
        const struct backend_report *backend = backend_at(report, i);
        if (is_troubled(backend))
            find_backend(status, backend, lines);
        else if (is_handing_over(backend))
            add(lines, "%s is being replaced.", backend->text.path);
    }
    if (report->blocks_lost)
        add(lines, "%s to rebuild%s.", counted(report->blocks_lost, "block").text,
            report->needs_replacement ? ", and no place to do it: a replacement is needed" : "");
    if (report->metadata_copies < report->metadata_copies_wanted)
        add(lines, "The metadata is copied to %s, and should be to %u.",
            counted(report->metadata_copies, "backend").text, report->metadata_copies_wanted);
    if (report->database_full)
        add(lines, "The disk that holds the database is full.");
    if (*report->write_problem)
        add(lines, "Nothing can be written: %s.", report->write_problem);

    if (report->state == POOL_DAMAGED) {
        add(lines, "Parts of some files cannot be read.");
        return lines;
    }
    g_autofree char *tolerance = tolerance_in_words(report, report->tolerance, "backend");
    add(lines, "Every file is readable. %s", tolerance);
    if (report->domain_tolerance >= 0)
        g_ptr_array_add(lines,
                        tolerance_in_words(report, report->domain_tolerance, "failure domain"));
    return lines;
}

char *status_summary(const struct pool_report *report)
{
    g_autoptr(GPtrArray) lines = status_findings(&(struct status){.report = *report});
    g_ptr_array_add(lines, NULL);
    return g_strjoinv(" ", (char **)lines->pdata);
}

static void advise_backend(const struct status *status, const struct backend_report *backend,
                           const char *pool, GPtrArray *lines)
{
    g_autofree char *name = shell_word(backend->text.path, uuid_to_text(backend->record.uuid).text);
    if (backend->health.state == BACKEND_OFFLINE) {
        g_autofree char *directory = shell_word(backend->text.path, "DIR");
        add(lines, "to take it back, run: corefs-ctl online %s %s", pool, directory);
        return;
    }
    const char *mend = backend->health.state == BACKEND_MISSING     ? "mount it again"
                       : backend->health.state == BACKEND_READ_ONLY ? "make it writable"
                                                                    : "check its disk and cable";
    unsigned others = 0;
    for (guint i = 0; i < status->report.backends->len; i++)
        others += backend_at(&status->report, i)->record.role == ROLE_ACTIVE;
    if (status->report.state == POOL_DAMAGED)
        add(lines, "%s: %s", name, mend);
    else if (backend->blocks_lost == 0 && others > status->settings.code.n)
        add(lines, "%s, or run: corefs-ctl remove %s %s", mend, pool, name);
    else
        add(lines, "%s, or run: corefs-ctl replace %s %s NEW_DIR", mend, pool, name);
}

/* `absent_ms` is for how long the backend that went last has been away, or -1 if all are there. */
static void advise_repair(const struct status *status, int64_t absent_ms, const char *pool,
                          GPtrArray *lines)
{
    const struct pool_report *report = &status->report;
    const int64_t wait_ms = absent_ms < 0 ? 0 : report->repair_delay_ms - absent_ms;
    if (report->needs_replacement) {
        if (absent_ms < 0)
            add(lines, "delete files, or run: corefs-ctl add %s NEW_DIR", pool);
    } else if (!repairs_unasked(status)) {
        add(lines, "to rebuild the blocks, run: corefs-fsck --quick --repair %s", pool);
    } else if (wait_ms > 0) {
        add(lines, "or wait: in %s the blocks are rebuilt on the other backends",
            text_duration(seconds_in(wait_ms + 999)).text);
    } else {
        add(lines, "the blocks are being rebuilt; to wait for that, run: corefs-ctl settle %s",
            pool);
    }
}

GPtrArray *status_advice(const struct status *status)
{
    const struct pool_report *report = &status->report;
    GPtrArray *lines = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *pool = shell_word(status->pool, "POOL");
    int64_t absent_ms = -1;
    bool handing_over = false;
    for (guint i = 0; i < report->backends->len; i++) {
        const struct backend_report *backend = backend_at(report, i);
        handing_over |= is_handing_over(backend);
        if (is_troubled(backend)) {
            advise_backend(status, backend, pool, lines);
            const int64_t age = MAX(status->clock_ms - backend->health.since, 0);
            absent_ms = absent_ms < 0 ? age : MIN(absent_ms, age);
        } else if (backend->record.role == ROLE_DRAINING && !repairs_unasked(status)) {
            add(lines, "to finish the removal, run: corefs-ctl remove %s %s", pool,
                uuid_to_text(backend->record.uuid).text);
        }
    }
    if (report->state == POOL_DAMAGED) {
        add(lines, "to name the files, run: corefs-fsck --quick %s", pool);
        add(lines, "to save all that is readable, run: corefs-fsck --extract DIR %s", pool);
    } else if (status->mounted_read_only && report->state == POOL_DEGRADED) {
        add(lines, "nothing is repaired until the pool is mounted without ro");
    } else if (report->blocks_lost) {
        advise_repair(status, absent_ms, pool, lines);
    } else if (handing_over) {
        add(lines, "to finish the replacement, run: %s %s",
            repairs_unasked(status) ? "corefs-ctl settle" : "corefs-fsck --quick --repair", pool);
    } else if (report->metadata_copies < report->metadata_copies_wanted && absent_ms < 0) {
        add(lines, "%ssee that the backends have room, and run: corefs-ctl settle %s",
            status->mountpoint ? "the daemon makes the copies; if this lasts, " : "", pool);
    }
    if (report->database_full)
        add(lines, "make room on the disk of %s", pool);
    return lines;
}
