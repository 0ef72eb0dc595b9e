/* The corefs command: opens a pool, mounts it and serves it until it is unmounted. */
#include "corefs/control.h"
#include "corefs/log.h"
#include "corefs/mount.h"
#include "corefs/process.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2,
};

static const char HELP[] =
    "usage: corefs [-f] [-o OPTION,...] POOL MOUNTPOINT\n"
    "\n"
    "Mounts the pool, and returns once the mount serves requests.\n"
    "\n"
    "  -f, --foreground  stay in the foreground, and log to standard error\n"
    "  -d, --debug       the same, and log every request\n"
    "  -s                serve one request at a time\n"
    "  -h, --help        show this\n"
    "  -V, --version     show the version\n"
    "\n"
    "Options after -o, beside the usual ones such as ro, allow_other and relatime:\n"
    "  norepair                no background repair or scrub\n"
    "  repair_delay=SECONDS    before a missing backend is rebuilt on the others\n"
    "  io_deadline=SECONDS     before a silent backend counts as failed\n"
    "  read_patience=SECONDS   before a read goes around a slow backend; 0 for never\n"
    "  scheduler=NAME          row-first, column-first, rgs or optimal\n"
    "  scrub_interval=SECONDS  between scrubs; 0 for none\n"
    "  quiet_period=SECONDS    without writes, before leftover rows are grouped\n"
    "  upkeep_rate=SIZE        the most that background work moves in a second\n"
    "  on_change=PROGRAM       run when the state of the pool changes\n"
    "\n"
    "See corefs(1) for more.\n";

struct command {
    struct mount_options options;
    bool foreground;
    const char *answer; /* to print instead of mounting */
    const char *pool, *mountpoint;
};

static int parse(int argc, char **argv, struct command *command, struct error *err)
{
    static const struct option names[] = {
        {"foreground", no_argument, NULL, 'f'},    {"debug", no_argument, NULL, 'd'},
        {"help", no_argument, NULL, 'h'},          {"version", no_argument, NULL, 'V'},
        {"options", required_argument, NULL, 'o'}, {0},
    };
    int rc = 0;
    for (int flag; rc == 0 && (flag = getopt_long(argc, argv, ":fdshVo:", names, NULL)) != -1;) {
        if (flag == 'h' || flag == 'V') {
            command->answer = flag == 'h' ? HELP : "corefs " COREFS_VERSION "\n";
            return 0;
        }
        if (flag == 'f')
            command->foreground = true;
        else if (flag == 's')
            command->options.max_threads = 1;
        else if (flag == 'd' || flag == 'o')
            rc = mount_options_parse(&command->options, flag == 'd' ? "debug" : optarg, err);
        else if (flag == ':')
            rc = error_set(err, -EINVAL, "-o needs a list of options: see corefs --help");
        else if (optopt)
            rc = error_set(err, -EINVAL, "unknown flag '-%c': see corefs --help", optopt);
        else
            rc = error_set(err, -EINVAL, "unknown flag '%s': see corefs --help", argv[optind - 1]);
    }
    if (rc < 0)
        return rc;
    if (argc - optind != 2)
        return error_set(err, -EINVAL, "give a POOL and a MOUNTPOINT: see corefs --help");
    command->foreground = command->foreground || command->options.debug;
    command->pool = argv[optind];
    command->mountpoint = argv[optind + 1];
    return 0;
}

/* In the order in which they start. */
struct daemon {
    char *mountpoint;
    struct pool_lock *lock;
    char pool[PATH_MAX];
    struct alert *alert;
    struct store *store;
    struct upkeep *upkeep;
    struct fs *fs;
    struct mount *mount;
    struct control_server *server;
};

static int flush(void *context, struct error *err)
{
    const struct daemon *daemon = context;
    return fs_flush(daemon->fs, err);
}

static bool is_mounted(void *context)
{
    const struct daemon *daemon = context;
    return mount_is_live(daemon->mount);
}

static int claim(struct daemon *daemon, const struct command *command, struct error *err)
{
    int rc = mountpoint_resolve(command->mountpoint, &daemon->mountpoint, err);
    if (rc == 0)
        rc = pool_lock_take(command->pool, &daemon->lock, err);
    if (rc < 0)
        return rc;
    if (!realpath(command->pool, daemon->pool) || chdir("/") < 0) {
        rc = last_errno();
        return error_sys(err, rc, "pool %s", command->pool);
    }
    return mountpoint_check(daemon->mountpoint, daemon->pool, err);
}

static int start(struct daemon *daemon, const struct mount_options *options, struct error *err)
{
    mount_hold_signals();
    int rc = 0;
    if (options->on_change)
        rc = alert_new(options->on_change, daemon->pool, daemon->mountpoint, &daemon->alert, err);
    if (rc == 0)
        rc = store_open(daemon->pool, &options->store, &daemon->store, err);
    if (rc < 0)
        return rc;

    struct upkeep_options upkeep = options->upkeep;
    upkeep.on_change = daemon->alert ? alert_notify : NULL;
    upkeep.context = daemon->alert;
    daemon->upkeep = upkeep_new(daemon->store, &upkeep);
    daemon->fs = fs_new(daemon->store, daemon->upkeep, &options->fs);
    rc = mount_start(daemon->fs, daemon->pool, daemon->mountpoint, options, &daemon->mount, err);
    if (rc < 0)
        return rc;

    const struct control_target target = {
        .store = daemon->store,
        .upkeep = daemon->upkeep,
        .pool = daemon->pool,
        .mountpoint = daemon->mountpoint,
        .flush = flush,
        .is_mounted = is_mounted,
        .context = daemon,
    };
    return control_start(&target, &daemon->server, err);
}

static bool succeeded(int rc, const struct error *err)
{
    if (rc < 0)
        log_event(LEVEL_ERROR, "%s", err->text);
    return rc >= 0;
}

/* Ends what has been started. False if something could not be stored. */
static bool end(struct daemon *daemon)
{
    struct error err;
    control_stop(daemon->server);
    const bool fetched = succeeded(mount_end(daemon->mount, &err), &err);
    const bool flushed = !daemon->fs || succeeded(fs_close(daemon->fs, &err), &err);
    if (daemon->upkeep)
        upkeep_free(daemon->upkeep);
    const bool committed = !daemon->store || succeeded(store_close(daemon->store, &err), &err);
    pool_lock_release(&daemon->lock);
    alert_free(daemon->alert);
    g_free(daemon->mountpoint);
    return fetched && flushed && committed;
}

static bool serve(const struct command *command)
{
    struct error err;
    int parent = -1;
    process_prepare();
    if (!command->foreground && !succeeded(background_begin(&parent, &err), &err))
        return false;
    log_setup("corefs", LEVEL_INFO, true, !command->foreground);

    struct daemon daemon = {0};
    const bool started = succeeded(claim(&daemon, command, &err), &err) &&
                         succeeded(start(&daemon, &command->options, &err), &err);
    if (started) {
        if (!command->foreground)
            background_ready(parent);
        log_event(LEVEL_INFO, "%s is mounted on %s", daemon.pool, daemon.mountpoint);
        mount_wait(daemon.mount);
    }
    if (!end(&daemon) || !started)
        return false;
    log_event(LEVEL_INFO, "%s is unmounted, and everything is stored", daemon.pool);
    return true;
}

static bool print(const char *text)
{
    struct error err;
    const int rc = fputs(text, stdout) >= 0 && fflush(stdout) == 0 ? 0 : last_errno();
    return rc == 0 || succeeded(error_sys(&err, rc, "write to standard output"), &err);
}

int main(int argc, char **argv)
{
    struct error err;
    struct command command = {.options = mount_options_defaults()};
    int status = EXIT_USAGE;
    if (succeeded(parse(argc, argv, &command, &err), &err)) {
        const bool done = command.answer ? print(command.answer) : serve(&command);
        status = done ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    mount_options_release(&command.options);
    return status;
}
