/* corefs-fsck's check and repair: the report, and the exit code. */
#include "answer.h"
#include "json_out.h"
#include "status.h"

#include "corefs/text.h"

#include <inttypes.h>

static int exit_code(const struct request *request, const struct check_report *found)
{
    if (!found->recoverable)
        return FSCK_DAMAGED;
    const bool faulty = found->blocks_lost || found->problems->len || found->damage_remains;
    if (request->operation == OP_CHECK)
        return faulty && !request->at_boot ? FSCK_DAMAGED : FSCK_CLEAN;
    if (found->damage_remains || (found->problems->len && !found->problems_repaired))
        return FSCK_DAMAGED;
    return faulty || found->blocks_repaired ? FSCK_REPAIRED : FSCK_CLEAN;
}

static void print_as_json(const struct check_report *found, GString *out)
{
    json_object *root = json_object_new_object();
    put_flag(root, "recoverable", found->recoverable);
    put_number(root, "blocks_checked", found->blocks_checked);
    put_number(root, "blocks_lost", found->blocks_lost);
    put_number(root, "blocks_repaired", found->blocks_repaired);
    put_number(root, "repair_blocks_read", found->repair_blocks_read);
    put_number(root, "repair_bytes_read", found->repair_bytes_read);
    put_texts(root, "lost_files", found->lost_files);
    put_texts(root, "problems", found->problems);
    print_json(out, root);
}

static void say_found(const struct call *call, const struct check_report *found,
                      const struct pool_report *pool)
{
    GString *out = call->reply->output;
    say(out, "checked: the metadata and %s%s", counted(found->blocks_checked, "block").text,
        call->request->quick ? ", without reading them" : "");
    if (found->blocks_lost)
        say(out, "   lost: %s", counted(found->blocks_lost, "block").text);
    for (guint i = 0; i < pool->backends->len; i++) {
        const struct backend_report *backend = backend_at(pool, i);
        if (found->lost_on[backend->record.id])
            say(out, "         %" PRIu64 " on %s (%s)", found->lost_on[backend->record.id],
                backend->text.path, backend_condition(backend));
    }
    for (guint i = 0; i < found->problems->len; i++)
        say(out, "%8s %s", i ? "" : "faults:", (const char *)found->problems->pdata[i]);
    if (found->blocks_repaired)
        say(out, "rebuilt: %s, by reading %s (%s)", counted(found->blocks_repaired, "block").text,
            counted(found->repair_blocks_read, "block").text,
            text_size(found->repair_bytes_read).text);
}

static void say_lost_files(const struct check_report *found, const char *pool, GString *out)
{
    say(out, "  state: DAMAGED. Parts of %s cannot be recovered:",
        counted(found->lost_files->len, "file").text);
    for (guint i = 0; i < found->lost_files->len; i++)
        say(out, "         %s", (const char *)found->lost_files->pdata[i]);
    say(out, "   next: bring a lost backend back, or restore these files from a backup");
    say(out, "         to save all that is readable, run: corefs-fsck --extract DIR %s", pool);
}

static void say_verdict(const struct call *call, const struct check_report *found,
                        const struct pool_report *report)
{
    GString *out = call->reply->output;
    g_autofree char *pool = shell_word(call->target->pool, "POOL");
    struct request strict = *call->request;
    strict.at_boot = false;
    const int code = exit_code(&strict, found);
    if (!found->recoverable && found->lost_files->len == 0) {
        say(out, "  state: DAMAGED. The database is faulty, so no block was checked.");
        say(out, "   next: unmount it, and run: corefs-fsck --recover %s BACKEND...", pool);
        return;
    }
    if (!found->recoverable) {
        say_lost_files(found, pool, out);
        return;
    }
    if (code != FSCK_DAMAGED) {
        say(out, "  state: %s. Every file is readable.", code == FSCK_CLEAN ? "CLEAN" : "REPAIRED");
        return;
    }
    say(out, "  state: DEGRADED. Every file is recoverable.");
    const struct status status = {.pool = call->target->pool,
                                  .settings = *meta_settings(store_meta(call->target->store)),
                                  .report = *report};
    g_autoptr(GPtrArray) advice = status_advice(&status);
    if (report->needs_replacement && advice->len)
        say(out, "   next: %s", (const char *)advice->pdata[0]);
    else if (strict.operation == OP_CHECK)
        say(out, "   next: corefs-fsck %s--repair %s", strict.quick ? "--quick " : "", pool);
    else if (found->problems->len && !found->problems_repaired)
        say(out, "   next: unmount it, and run: corefs-fsck --recover %s BACKEND...", pool);
    else
        say(out, "   next: corefs-ctl status %s", pool);
}

int answer_check(const struct call *call, struct error *err)
{
    const struct check_options options = {
        .quick = call->request->quick,
        .repair = call->request->operation == OP_REPAIR,
        .scheduler = call->request->scheduler,
    };
    struct check_report found;
    int rc = upkeep_check(call->target->upkeep, &options, &found, call->progress, err);
    if (rc < 0)
        return rc;
    call->reply->exit_code = exit_code(call->request, &found);
    struct pool_report report;
    if (call->request->json) {
        print_as_json(&found, call->reply->output);
    } else if ((rc = upkeep_report(call->target->upkeep, &report, err)) == 0) {
        say_found(call, &found, &report);
        say_verdict(call, &found, &report);
        pool_report_release(&report);
    }
    check_report_release(&found);
    return rc;
}
