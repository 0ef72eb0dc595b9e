/* Hands each request to the layer that does the work, and says what came of it. */
#include "answer.h"

#include "paths.h"
#include "status.h"
#include "words.h"

#include "corefs/clock.h"

#include <errno.h>

enum {
    PROBE_PATIENCE_MS = 1000,
};

static int look(const struct control_target *target, struct status *status, struct error *err)
{
    status->pool = target->pool;
    status->mountpoint = target->mountpoint;
    status->mounted_read_only = target->mountpoint && !store_options(target->store)->writable;
    status->settings = *meta_settings(store_meta(target->store));
    for (enum tally tally = 0; tally < TALLIES; tally++)
        status->tallies[tally] = store_tally(target->store, tally);
    const int rc = upkeep_report(target->upkeep, &status->report, err);
    status->clock_ms = clock_ms();
    status->unix_time = (uint64_t)time(NULL);
    return rc;
}

static int answer_mountpoint(const struct call *call, struct error *err G_GNUC_UNUSED)
{
    g_string_append(call->reply->output, call->target->mountpoint);
    return 0;
}

static int answer_status(const struct call *call, struct error *err)
{
    static const int exit_codes[] = {[POOL_HEALTHY] = 0, [POOL_DEGRADED] = 1, [POOL_DAMAGED] = 2};
    struct status status = {0};
    const int rc = look(call->target, &status, err);
    if (rc < 0)
        return rc;
    if (call->request->operation == OP_METRICS) {
        status_metrics(&status, call->reply->output);
    } else {
        (call->request->json ? status_json : status_text)(&status, call->reply->output);
        call->reply->exit_code = exit_codes[status.report.state];
    }
    pool_report_release(&status.report);
    return 0;
}

static int answer_upkeep(const struct call *call, struct error *err)
{
    const bool scrub = call->request->operation == OP_SCRUB;
    struct pool_report report = {0};
    int rc = (scrub ? upkeep_scrub : upkeep_settle)(call->target->upkeep, call->progress, err);
    if (rc == 0)
        rc = upkeep_report(call->target->upkeep, &report, err);
    if (rc < 0)
        return rc;
    g_autoptr(GPtrArray) findings = status_findings(&(struct status){.report = report});
    if (scrub)
        say(call->reply->output, "The scrub found %s.",
            counted(report.scrub_found, "damaged block").text);
    say(call->reply->output, "The pool is %s%s.", scrub ? "" : "settled and ",
        pool_state_name(report.state));
    for (guint i = 0; i < findings->len; i++)
        say(call->reply->output, "%s", (const char *)findings->pdata[i]);
    pool_report_release(&report);
    return 0;
}

/* Changing backends. */

static int say_if_done(const struct call *call, int rc, const char *subject, const char *outcome)
{
    if (rc == 0)
        say(call->reply->output, "%s %s.", subject, outcome);
    return rc;
}

static int answer_add(const struct call *call, struct error *err)
{
    const struct request *request = call->request;
    const int rc = upkeep_add(call->target->upkeep, request->directory, request->domain, err);
    return say_if_done(call, rc, request->directory,
                       call->target->mountpoint
                           ? "is added, and takes its share of the data in the background"
                           : "is added. The next mount, or corefs-ctl settle, gives it its share");
}

static int answer_replace(const struct call *call, struct error *err)
{
    const struct request *request = call->request;
    struct pool_report report = {0};
    int rc = upkeep_replace(call->target->upkeep, request->backend, request->directory, err);
    if (rc == 0)
        rc = upkeep_report(call->target->upkeep, &report, err);
    if (rc < 0)
        return rc;
    const bool unasked = call->target->mountpoint && report.repair_enabled;
    pool_report_release(&report);
    return say_if_done(call, rc, request->directory,
                       unasked ? "is adopted, and is being filled: corefs-ctl status shows how far"
                               : "is adopted. corefs-fsck --quick --repair fills it");
}

static int answer_remove(const struct call *call, struct error *err)
{
    const char *backend = call->request->backend;
    const int rc = upkeep_remove(call->target->upkeep, backend, call->progress, err);
    return say_if_done(call, rc, backend, "has left the pool, and can be pulled");
}

static int answer_offline(const struct call *call, struct error *err)
{
    const char *backend = call->request->backend;
    const int rc = upkeep_offline(call->target->upkeep, backend, err);
    return say_if_done(call, rc, backend, "is offline, and can be unmounted");
}

static int answer_online(const struct call *call, struct error *err)
{
    const char *directory = call->request->directory;
    const int rc = upkeep_online(call->target->upkeep, directory, err);
    return say_if_done(call, rc, directory, "is online");
}

static int answer_domain(const struct call *call, struct error *err)
{
    const char *backend = call->request->backend, *domain = call->request->domain;
    const int rc = upkeep_set_domain(call->target->upkeep, backend, domain ? domain : "", err);
    g_autofree char *outcome = g_strconcat("is in the domain ", domain, NULL);
    return say_if_done(call, rc, backend, domain ? outcome : "is in no domain");
}

/* What comes before any answer. */

/* Backends would come to depend on themselves, and a copy would copy itself. */
static int check_directory(const struct call *call, struct error *err)
{
    const char *directory = call->request->directory, *mountpoint = call->target->mountpoint;
    if (!directory || !mountpoint)
        return 0;
    char real[PATH_MAX];
    const int rc =
        path_follow(directory, store_options(call->target->store)->io_deadline_ms, real, err);
    if (rc == 0 && path_below(real, mountpoint))
        return error_set(err, -EINVAL, "%s is inside the pool's own mount; give one outside %s",
                         directory, mountpoint);
    return rc;
}

/* A pool that takes no more writes must still be open to inspection and repair. */
static int flush(const struct call *call, struct error *err)
{
    const struct control_target *target = call->target;
    if (!target->flush || !operation_has(call->request->operation, FLUSHES))
        return 0;
    int rc = target->flush(target->context, err);
    if (rc == 0)
        rc = store_commit(target->store, err);
    if (rc == 0 || call->request->operation == OP_SETTLE)
        return rc;
    say(call->reply->warnings, "The newest writes could not be stored: %s", err->text);
    return 0;
}

static int advise(const struct control_target *target, int rc, struct error *err)
{
    struct meta *meta = store_meta(target->store);
    struct error failure;
    meta_lock(meta);
    if (meta_unlock(meta, &failure) == 0)
        return rc;
    g_autofree char *pool = shell_word(target->pool, "POOL");
    return error_set(
        err, -EIO,
        "%s; to rebuild it from the backends, %srun: corefs-fsck --recover %s BACKEND...",
        failure.text, target->mountpoint ? "unmount the pool and " : "", pool);
}

int answer(const struct call *call, struct error *err)
{
    static int (*const answers[OPERATIONS])(const struct call *, struct error *) = {
        [OP_MOUNTPOINT] = answer_mountpoint,
        [OP_STATUS] = answer_status,
        [OP_METRICS] = answer_status,
        [OP_MAP] = answer_map,
        [OP_SETTLE] = answer_upkeep,
        [OP_SCRUB] = answer_upkeep,
        [OP_ADD] = answer_add,
        [OP_REPLACE] = answer_replace,
        [OP_REMOVE] = answer_remove,
        [OP_OFFLINE] = answer_offline,
        [OP_ONLINE] = answer_online,
        [OP_DOMAIN] = answer_domain,
        [OP_CHECK] = answer_check,
        [OP_REPAIR] = answer_check,
        [OP_EXTRACT] = answer_extract,
    };
    const enum operation operation = call->request->operation;
    /* Not for metrics, which are read all day long: the disks would never sleep. */
    if (operation == OP_STATUS || operation == OP_MAP)
        fleet_probe(store_fleet(call->target->store), PROBE_PATIENCE_MS);
    int rc = check_directory(call, err);
    if (rc == 0)
        rc = flush(call, err);
    if (rc == 0)
        rc = answers[operation](call, err);
    return rc < 0 ? advise(call->target, rc, err) : rc;
}
