/* Runs the on_change program. Runs wait in a queue, so that upkeep never waits for one. */
#include "status.h"

#include "corefs/clock.h"
#include "corefs/control.h"
#include "corefs/log.h"
#include "corefs/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOST_WAITING = 64, /* beyond this, the oldest run is dropped */
    RUN_LIMIT_MS = 60000,
    FAREWELL_MS = 5000,
    POLL_MS = 20,
};

struct alert {
    char *program, *pool, *mountpoint;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    GQueue waiting;  /* of struct run */
    int64_t give_up; /* NEVER until alert_free */
};

struct run {
    char **arguments, **environment;
};

static void run_free(void *context)
{
    struct run *run = context;
    g_strfreev(run->arguments);
    g_strfreev(run->environment);
    g_free(run);
}

/* In a process group of its own, with none of the daemon's files or blocked signals. */
static int spawn(const struct run *run, pid_t *child)
{
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    const int failure = posix_spawn(child, run->arguments[0], &actions, &attributes, run->arguments,
                                    run->environment);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -failure;
}

static bool has_time(struct alert *alert)
{
    pthread_mutex_lock(&alert->mutex);
    const bool has = clock_ms() < alert->give_up;
    pthread_mutex_unlock(&alert->mutex);
    return has;
}

/* A program that is still at work when the daemon ends is left to finish. */
static void perform(struct alert *alert, const struct run *run)
{
    pid_t child = 0;
    const int rc = spawn(run, &child);
    if (rc < 0) {
        log_event(LEVEL_WARNING, "on_change %s: %s", alert->program, g_strerror(-rc));
        return;
    }
    int64_t limit = clock_ms() + RUN_LIMIT_MS;
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0 && has_time(alert)) {
        if (clock_ms() >= limit) {
            log_event(LEVEL_WARNING, "on_change %s: still running after %d s", alert->program,
                      RUN_LIMIT_MS / 1000);
            (void)kill(-child, SIGKILL);
            limit = NEVER;
        }
        g_usleep(POLL_MS * 1000);
    }
    if (WIFSIGNALED(status))
        log_event(LEVEL_WARNING, "on_change %s: %s", alert->program, g_strsignal(WTERMSIG(status)));
    else if (status != 0)
        log_event(LEVEL_WARNING, "on_change %s: exit code %d", alert->program, WEXITSTATUS(status));
}

/* NULL when it is time to end. */
static struct run *next_run(struct alert *alert)
{
    pthread_mutex_lock(&alert->mutex);
    while (g_queue_is_empty(&alert->waiting) && alert->give_up == NEVER)
        pthread_cond_wait(&alert->changed, &alert->mutex);
    struct run *run = clock_ms() < alert->give_up ? g_queue_pop_head(&alert->waiting) : NULL;
    pthread_mutex_unlock(&alert->mutex);
    return run;
}

static void *perform_runs(void *context)
{
    for (struct run *run; (run = next_run(context)); run_free(run))
        perform(context, run);
    return NULL;
}

int alert_new(const char *program, const char *pool, const char *mountpoint, struct alert **alert,
              struct error *err)
{
    if (!g_path_is_absolute(program) || !g_file_test(program, G_FILE_TEST_IS_REGULAR) ||
        !g_file_test(program, G_FILE_TEST_IS_EXECUTABLE))
        return error_set(err, -EINVAL,
                         "on_change %s: not an executable file; give the absolute path of one, "
                         "without arguments",
                         program);
    struct alert *made = g_new0(struct alert, 1);
    made->program = g_strdup(program);
    made->pool = g_strdup(pool);
    made->mountpoint = g_strdup(mountpoint);
    made->give_up = NEVER;
    pthread_mutex_init(&made->mutex, NULL);
    cond_init(&made->changed);
    made->thread = thread_start("alert", perform_runs, made);
    *alert = made;
    return 0;
}

static struct run *run_new(const struct alert *alert, const struct pool_report *report)
{
    const char *state = pool_state_name(report->state);
    g_autofree char *raw = status_summary(report);
    g_autofree char *summary = text_escape(raw);
    g_autofree char *tolerance = g_strdup_printf("%d", report->tolerance);
    g_autofree char *lost = g_strdup_printf("%" PRIu64, report->blocks_lost);
    const char *const variables[][2] = {
        {"COREFS_POOL", alert->pool},    {"COREFS_MOUNTPOINT", alert->mountpoint},
        {"COREFS_STATE", state},         {"COREFS_SUMMARY", summary},
        {"COREFS_TOLERANCE", tolerance}, {"COREFS_BLOCKS_LOST", lost},
    };
    const char *const arguments[] = {alert->program, alert->pool, state, summary};

    struct run *run = g_new0(struct run, 1);
    run->arguments = g_new0(char *, G_N_ELEMENTS(arguments) + 1);
    for (size_t i = 0; i < G_N_ELEMENTS(arguments); i++)
        run->arguments[i] = g_strdup(arguments[i]);
    run->environment = g_get_environ();
    for (size_t i = 0; i < G_N_ELEMENTS(variables); i++)
        run->environment =
            g_environ_setenv(run->environment, variables[i][0], variables[i][1], TRUE);
    return run;
}

void alert_notify(void *alert, const struct pool_report *report)
{
    struct alert *self = alert;
    struct run *run = run_new(self, report);
    pthread_mutex_lock(&self->mutex);
    g_queue_push_tail(&self->waiting, run);
    if (self->waiting.length > MOST_WAITING)
        run_free(g_queue_pop_head(&self->waiting));
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->mutex);
}

void alert_free(struct alert *alert)
{
    if (!alert)
        return;
    pthread_mutex_lock(&alert->mutex);
    alert->give_up = clock_ms() + FAREWELL_MS;
    pthread_cond_signal(&alert->changed);
    pthread_mutex_unlock(&alert->mutex);
    pthread_join(alert->thread, NULL);
    g_queue_clear_full(&alert->waiting, run_free);
    pthread_cond_destroy(&alert->changed);
    pthread_mutex_destroy(&alert->mutex);
    g_free(alert->program);
    g_free(alert->pool);
    g_free(alert->mountpoint);
    g_free(alert);
}
