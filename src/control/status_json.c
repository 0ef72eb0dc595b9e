/* `status` for scripts. Keys may be added, and never changed. */
#include "status.h"

#include "json_out.h"

static void put_backend(json_object *object, const struct backend_report *backend)
{
    put_text(object, "path", backend->text.path);
    put_text(object, "uuid", uuid_to_text(backend->record.uuid).text);
    put_text(object, "state", backend_condition(backend));
    put_text(object, "reason", *backend->text.reason ? backend->text.reason : NULL);
    put_text(object, "domain", *backend->record.domain ? backend->record.domain : NULL);
    put_flag(object, "draining", backend->record.role == ROLE_DRAINING);
    put_flag(object, "holds_metadata", backend->holds_metadata);
    put_number(object, "size", backend->health.size);
    put_number(object, "free", backend->health.free);
    put_number(object, "used", backend->usage.size);
    put_number(object, "live", backend->usage.live);
    put_number(object, "blocks_lost", backend->blocks_lost);
    put_number(object, "read_errors", backend->health.read_errors);
    put_number(object, "write_errors", backend->health.write_errors);
    put_number(object, "checksum_errors", backend->health.checksum_errors);
}

/* Replaced ones come last, since each may share its path with its heir. */
static void put_backends(json_object *root, const struct pool_report *report)
{
    json_object *array = put_array(root, "backends");
    for (int replaced = 0; replaced <= 1; replaced++)
        for (guint i = 0; i < report->backends->len; i++)
            if ((backend_at(report, i)->record.role == ROLE_REPLACED) == replaced)
                put_backend(push_object(array), backend_at(report, i));
}

static void put_work(json_object *root, const struct pool_report *report)
{
    const struct activity *activity = &report->activity;
    if (activity->name) {
        json_object *work = put_object(root, "work");
        put_text(work, "name", activity->name);
        put_text(work, "unit", activity->unit);
        put_number(work, "done", activity->done);
        put_number_or_null(work, "total", activity->total, activity->total != 0);
        put_number(work, "bytes", activity->bytes);
        put_number(work, "elapsed_ms", (uint64_t)activity->elapsed_ms);
    } else {
        put_text(root, "work", NULL);
    }
    json_object *scrub = put_object(root, "scrub");
    put_flag(scrub, "running", report->scrub_running);
    put_number_or_null(scrub, "ended", report->scrub_ended, report->scrub_ended != 0);
    put_number(scrub, "found", report->scrub_found);
}

static void put_pool(json_object *root, const struct status *status)
{
    put_text(root, "pool", status->pool);
    put_text(root, "uuid", uuid_to_text(status->settings.uuid).text);
    put_text(root, "mountpoint", status->mountpoint);
    json_object *code = put_object(root, "code");
    put_number(code, "n", status->settings.code.n);
    put_number(code, "k", status->settings.code.k);
    put_number(code, "t", status->settings.code.t);
    put_number(root, "block_size", status->settings.block_size);
    put_number(root, "size", status->report.capacity.total);
    put_number(root, "free", status->report.capacity.available);
}

void status_json(const struct status *status, GString *out)
{
    const struct pool_report *report = &status->report;
    g_autofree char *summary = status_summary(report);
    g_autoptr(GPtrArray) advice = status_advice(status);
    json_object *root = json_object_new_object();
    put_text(root, "state", pool_state_name(report->state));
    put_text(root, "summary", summary);
    put_texts(root, "next", advice);
    put_number(root, "tolerance", (uint64_t)MAX(report->tolerance, 0));
    put_number_or_null(root, "domain_tolerance", (uint64_t)report->domain_tolerance,
                       report->domain_tolerance >= 0);
    put_number(root, "blocks_lost", report->blocks_lost);
    put_number(root, "rows_ungrouped", report->rows_ungrouped);
    put_flag(root, "needs_replacement", report->needs_replacement);
    put_text(root, "write_problem", *report->write_problem ? report->write_problem : NULL);
    put_flag(root, "database_full", report->database_full);
    put_number(root, "metadata_copies", report->metadata_copies);
    put_number(root, "metadata_copies_wanted", report->metadata_copies_wanted);
    put_pool(root, status);
    put_work(root, report);
    put_backends(root, report);
    print_json(out, root);
}
