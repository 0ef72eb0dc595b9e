/* Runs a request in the command itself when no daemon is there to take it. */
#include "client.h"

#include "answer.h"
#include "lock.h"
#include "progress_bar.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

enum {
    GLANCE_DEADLINE_S = 10, /* enough for a disk to spin up */
};

static atomic_int interruption;

static void note_interruption(int number)
{
    interruption = number;
}

/* The first signal cancels the work and keeps what is done. The second ends the process. */
static void catch_interruptions(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    const struct sigaction action = {.sa_handler = note_interruption,
                                     .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    for (size_t i = 0; i < G_N_ELEMENTS(numbers); i++) {
        struct sigaction old;
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            (void)sigaction(numbers[i], &action, NULL);
    }
}

static bool report_progress(void *context, const struct activity *activity)
{
    int64_t *next_draw = context;
    if (activity->name && clock_ms() >= *next_draw) {
        *next_draw = clock_ms() + REDRAW_MS;
        const struct progress_line line = progress_describe(activity);
        progress_bar_draw(&line);
    }
    return !interruption;
}

static int answer_here(const struct control_target *target, const struct request *request,
                       struct reply *reply, struct error *err)
{
    /* So that `status` need not wait for hours. Without the socket it only waits. */
    struct control_server *server = NULL;
    if (!operation_has(request->operation, GLANCE)) {
        catch_interruptions();
        (void)control_start(target, &server, NULL);
    }
    int64_t next_draw = 0;
    const struct progress progress = {report_progress, &next_draw};
    const int rc = answer(&(struct call){target, request, &progress, reply}, err);
    progress_bar_clear();
    control_stop(server);
    return rc;
}

static int open_and_answer(const char *pool, const struct request *request, uint64_t io_deadline_s,
                           struct reply *reply, struct error *err)
{
    char path[PATH_MAX];
    if (!realpath(pool, path)) {
        const int rc = last_errno();
        return error_sys(err, rc, "pool %s", pool);
    }
    const bool glance = operation_has(request->operation, GLANCE);
    if (io_deadline_s == 0)
        io_deadline_s = glance ? GLANCE_DEADLINE_S : DEFAULT_IO_DEADLINE_MS / 1000;
    if (glance) /* its report names the backends that are in trouble */
        log_setup(program_invocation_short_name, LEVEL_ERROR, true, false);
    const struct store_options options = {
        .writable = operation_has(request->operation, WRITES),
        .io_deadline_ms = (int64_t)io_deadline_s * 1000,
        .read_patience_ms = DEFAULT_READ_PATIENCE_MS,
        .scheduler = request->scheduler,
    };
    struct control_target target = {.pool = path};
    int rc = store_open(path, &options, &target.store, err);
    if (rc < 0)
        return rc;

    const struct upkeep_options defaults = upkeep_defaults();
    target.upkeep = upkeep_new(target.store, &defaults);
    if (glance) /* no daemon has looked for segments that went missing */
        upkeep_take_inventory(target.upkeep);
    rc = answer_here(&target, request, reply, err);
    upkeep_free(target.upkeep);
    const int closed = store_close(target.store, rc < 0 ? NULL : err);
    return rc < 0 ? rc : closed;
}

int client_run(const char *pool, const struct request *request, uint64_t io_deadline_s,
               struct reply *reply, struct error *err)
{
    AUTO(pool_lock_release) struct pool_lock *lock = NULL;
    int rc = pool_lock_take_or_ask(pool, request, reply, &lock, err);
    if (rc == 0 && lock)
        rc = open_and_answer(pool, request, io_deadline_s, reply, err);
    if (rc < 0 && interruption)
        (void)raise(interruption);
    return rc;
}
