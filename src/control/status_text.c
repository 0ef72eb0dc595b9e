/* Lays `status` out for people. */
#include "status.h"

#include "progress_bar.h"

#include "corefs/text.h"

#include <inttypes.h>
#include <string.h>

static void say_lines(GString *out, const char *heading, const char *opening,
                      const GPtrArray *lines)
{
    for (guint i = 0; i < lines->len; i++)
        say(out, "%6s %s%s", i ? "" : heading, i ? "" : opening, (const char *)lines->pdata[i]);
}

static void say_state(const struct status *status, GString *out)
{
    g_autofree char *state = g_ascii_strup(pool_state_name(status->report.state), -1);
    g_autofree char *opening = g_strconcat(state, ". ", NULL);
    g_autoptr(GPtrArray) findings = status_findings(status);
    g_autoptr(GPtrArray) advice = status_advice(status);
    say_lines(out, "state:", opening, findings);
    say_lines(out, "next:", "", advice);
}

static void say_work(const struct status *status, GString *out)
{
    const struct pool_report *report = &status->report;
    if (report->activity.name)
        say(out, " work: %s", progress_describe(&report->activity).text);
    else if (report->rows_ungrouped)
        say(out, " work: %s yet to get XOR parity", counted(report->rows_ungrouped, "row").text);

    const struct phrase found = counted(report->scrub_found, "damaged block");
    const uint64_t age = status->unix_time - MIN(report->scrub_ended, status->unix_time);
    if (report->scrub_running)
        say(out, "scrub: begun, and has found %s so far", found.text);
    else if (report->scrub_ended)
        say(out, "scrub: ended %s ago, and found %s", text_duration(age).text, found.text);
    else
        say(out, "scrub: none yet");
}

static void say_backend(const struct backend_report *backend, GString *out)
{
    const struct backend_health *health = &backend->health;
    const bool draining = backend->record.role == ROLE_DRAINING && health->state == BACKEND_ONLINE;
    g_autofree char *errors =
        g_strdup_printf("%" PRIu64 "/%" PRIu64 "/%" PRIu64, health->read_errors,
                        health->write_errors, health->checksum_errors);
    g_autofree char *domain =
        *backend->record.domain ? g_strdup_printf(" (%s)", backend->record.domain) : g_strdup("");
    say(out, "%-9s %10s %10s %7" PRIu64 " %13s  %s%s",
        draining ? "draining" : backend_condition(backend), text_size(backend->usage.size).text,
        backend_is_readable(health->state) ? text_size(health->free).text : "-",
        backend->blocks_lost, errors, backend->text.path, domain);
    if (*backend->text.reason && backend->record.role != ROLE_REPLACED)
        say(out, "%9s %s", "", backend->text.reason);
}

void status_text(const struct status *status, GString *out)
{
    const struct pool_report *report = &status->report;
    say_state(status, out);
    if (status->mountpoint)
        say(out, " pool: %s, mounted on %s", status->pool, status->mountpoint);
    else
        say(out, " pool: %s, not mounted", status->pool);
    say(out, " code: %s", code_in_words(status->settings.code).text);
    say(out, "space: %s free of %s, after parity", text_size(report->capacity.available).text,
        text_size(report->capacity.total).text);
    say_work(status, out);

    g_string_append_printf(out, "\n%-9s %10s %10s %7s %13s  %s\n", "STATE", "USED", "FREE", "LOST",
                           "ERRORS R/W/C", "BACKEND");
    for (guint i = 0; i < report->backends->len; i++)
        say_backend(backend_at(report, i), out);
}
