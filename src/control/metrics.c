/* `metrics`: the status in Prometheus's text format. Every sample names its pool, so that those of
 * several pools can be collected together. */
#include "status.h"

#include <inttypes.h>

struct page {
    GString *out;
    const char *pool;
    const char *metric; /* the one that is being written */
};

static void add_label(GString *out, const char *name, const char *value)
{
    g_autofree char *valid = g_utf8_make_valid(value, -1);
    g_autoptr(GString) text = g_string_new(valid);
    g_string_replace(text, "\\", "\\\\", 0);
    g_string_replace(text, "\"", "\\\"", 0);
    g_string_replace(text, "\n", "\\n", 0);
    g_string_append_printf(out, "%s=\"%s\"", name, text->str);
}

static void begin(struct page *page, const char *metric, const char *help)
{
    page->metric = metric;
    g_string_append_printf(page->out, "# HELP corefs_%s %s\n# TYPE corefs_%s %s\n", metric, help,
                           metric, g_str_has_suffix(metric, "_total") ? "counter" : "gauge");
}

/* `backend` and `label` may be NULL. */
static void sample(const struct page *page, const struct backend_report *backend, const char *label,
                   const char *text, uint64_t value)
{
    g_string_append_printf(page->out, "corefs_%s{", page->metric);
    add_label(page->out, "pool", page->pool);
    if (backend) {
        add_label(page->out, ",backend", backend->text.path);
        add_label(page->out, ",uuid", uuid_to_text(backend->record.uuid).text);
    }
    if (label)
        add_label(g_string_append_c(page->out, ','), label, text);
    g_string_append_printf(page->out, "} %" PRIu64 "\n", value);
}

static void single(struct page *page, const char *metric, uint64_t value, const char *help)
{
    begin(page, metric, help);
    sample(page, NULL, NULL, NULL, value);
}

static void write_health(struct page *page, const struct status *status)
{
    const struct pool_report *report = &status->report;
    begin(page, "state", "1 for the state that the pool is in.");
    for (enum pool_state state = POOL_HEALTHY; state <= POOL_DAMAGED; state++)
        sample(page, NULL, "state", pool_state_name(state), state == report->state);
    single(page, "mounted", status->mountpoint != NULL, "Whether the pool is mounted.");
    single(page, "tolerance_backends", (uint64_t)MAX(report->tolerance, 0),
           "How many more backends can be lost.");
    if (report->domain_tolerance >= 0)
        single(page, "tolerance_domains", (uint64_t)report->domain_tolerance,
               "How many more failure domains can be lost.");
    single(page, "blocks_lost", report->blocks_lost, "Blocks that are missing or damaged.");
    single(page, "rows_ungrouped", report->rows_ungrouped, "Rows yet to get XOR parity.");
    single(page, "needs_replacement", report->needs_replacement,
           "Whether lost blocks have no place to go.");
    single(page, "writes_refused", *report->write_problem || report->database_full,
           "Whether a fault keeps users from writing.");
    single(page, "metadata_copies", report->metadata_copies, "Backends that hold the metadata.");
    single(page, "metadata_copies_wanted", report->metadata_copies_wanted,
           "Backends that should hold the metadata.");
    single(page, "size_bytes", report->capacity.total, "Capacity after parity.");
    single(page, "free_bytes", report->capacity.available, "Free space after parity.");
    single(page, "scrub_running", report->scrub_running, "Whether a scrub is under way.");
    single(page, "scrub_end_timestamp_seconds", report->scrub_ended,
           "When the last scrub ended, or 0.");
    single(page, "scrub_damaged_blocks", report->scrub_found,
           "What the running or else the last scrub found.");
}

static void write_tallies(struct page *page, const uint64_t tallies[TALLIES])
{
    begin(page, "repair_read_bytes_total", "Bytes fetched for row and for column repairs.");
    sample(page, NULL, "kind", "row", tallies[TALLY_REPAIR_ROW_BYTES]);
    sample(page, NULL, "kind", "column", tallies[TALLY_REPAIR_COLUMN_BYTES]);
    single(page, "repair_read_blocks_total", tallies[TALLY_REPAIR_BLOCKS_READ],
           "Blocks fetched for repairs.");
    single(page, "blocks_repaired_total", tallies[TALLY_BLOCKS_REPAIRED], "Blocks rebuilt.");
    single(page, "degraded_reads_total", tallies[TALLY_DEGRADED_READS],
           "Reads that had to reconstruct data.");
    single(page, "degraded_read_bytes_total", tallies[TALLY_DEGRADED_READ_BYTES],
           "Bytes fetched for degraded reads.");
    single(page, "failed_reads_total", tallies[TALLY_FAILED_READS], "Reads that gave an error.");
    single(page, "commits_total", tallies[TALLY_COMMITS], "Commits of the metadata.");
}

static void write_backends(struct page *page, const struct pool_report *report)
{
#define AT(member) offsetof(struct backend_report, member)
    static const struct {
        const char *metric;
        size_t offset; /* of a uint64_t */
        const char *help;
    } figures[] = {
        {"backend_size_bytes", AT(health.size), "The backend's share of its filesystem."},
        {"backend_free_bytes", AT(health.free), "What is free of that share."},
        {"backend_used_bytes", AT(usage.size), "Bytes in the backend's segments."},
        {"backend_blocks_lost", AT(blocks_lost), "Lost blocks that belong on the backend."},
        {"backend_read_bytes_total", AT(health.bytes_read), "Bytes read from the backend."},
        {"backend_written_bytes_total", AT(health.bytes_written), "Bytes written to the backend."},
        {"backend_read_errors_total", AT(health.read_errors), "Reads that failed."},
        {"backend_write_errors_total", AT(health.write_errors), "Writes and syncs that failed."},
        {"backend_checksum_errors_total", AT(health.checksum_errors), "Blocks that were wrong."},
    };
#undef AT
    begin(page, "backend_online", "Whether the backend serves reads and writes.");
    for (guint i = 0; i < report->backends->len; i++) {
        const struct backend_report *backend = backend_at(report, i);
        if (backend->record.role != ROLE_REPLACED)
            sample(page, backend, NULL, NULL, backend->health.state == BACKEND_ONLINE);
    }
    for (size_t f = 0; f < G_N_ELEMENTS(figures); f++) {
        begin(page, figures[f].metric, figures[f].help);
        for (guint i = 0; i < report->backends->len; i++) {
            const struct backend_report *backend = backend_at(report, i);
            const void *figure = (const char *)backend + figures[f].offset;
            sample(page, backend, NULL, NULL, *(const uint64_t *)figure);
        }
    }
}

void status_metrics(const struct status *status, GString *out)
{
    struct page page = {.out = out, .pool = status->pool};
    write_health(&page, status);
    write_tallies(&page, status->tallies);
    write_backends(&page, &status->report);
}
