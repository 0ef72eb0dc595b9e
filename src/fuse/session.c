/* The life of a mount: making it, waiting for its end, and ending it with nothing lost. */
#include "corefs/log.h"
#include "corefs/mount.h"
#include "requests.h"
#include "workers.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    READ_AHEAD_KIB = 4096,
};

struct mount {
    struct served served;
    struct fuse_session *session;
    struct workers *workers;
    char *mountpoint;
    dev_t device;
    atomic_bool ending;
};

static sigset_t ending_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* nohup */
        sigaddset(&signals, SIGHUP);
    return signals;
}

void mount_hold_signals(void)
{
    const sigset_t signals = ending_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);
}

__attribute__((format(printf, 2, 0))) static void
log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    g_autofree char *line = g_strdup_vprintf(format, arguments);
    log_event(level <= FUSE_LOG_WARNING ? LEVEL_ERROR : LEVEL_INFO, "%s", g_strchomp(line));
}

static struct fuse_session *new_session(struct served *served, const char *pool,
                                        const struct mount_options *options)
{
    g_autofree char *name = g_strconcat("fsname=", pool, NULL);
    char *list = NULL;
    int rc = fuse_opt_add_opt(&list, "subtype=corefs,default_permissions");
    rc |= fuse_opt_add_opt_escaped(&list, name);
    for (guint i = 0; i < options->kernel->len; i++)
        rc |= fuse_opt_add_opt_escaped(&list, options->kernel->pdata[i]);
    if (options->fs.atime == ATIME_NEVER)
        rc |= fuse_opt_add_opt(&list, "noatime");

    char program[] = "corefs";
    char flag[] = "-o";
    char *words[] = {program, flag, list, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
    const struct fuse_lowlevel_ops handlers = request_handlers();
    struct fuse_session *session =
        rc == 0 ? fuse_session_new(&arguments, &handlers, sizeof handlers, served) : NULL;
    fuse_opt_free_args(&arguments);
    free(list);
    return session;
}

/* Asks nothing of the filesystem that is there. 0 if there is none. */
static dev_t device_at(const char *path)
{
    struct statx found;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &found) < 0)
        return 0;
    return makedev(found.stx_dev_major, found.stx_dev_minor);
}

/* Only root may, and it only adds speed. */
static void raise_read_ahead(dev_t device)
{
    g_autofree char *path =
        g_strdup_printf("/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    (void)dprintf(fd, "%d\n", READ_AHEAD_KIB);
    (void)close(fd);
}

/* The kernel holds back all other requests until its first one is answered. */
static bool shake_hands(struct fuse_session *session)
{
    struct fuse_buf request = {0};
    const int size = fuse_session_receive_buf(session, &request);
    if (size > 0)
        fuse_session_process_buf(session, &request);
    free(request.mem);
    return size > 0 && !fuse_session_exited(session);
}

static int attach(struct mount *mount, const char *pool, const struct mount_options *options,
                  struct error *err)
{
    fuse_set_log_func(log_for_libfuse);
    mount->session = new_session(&mount->served, pool, options);
    if (!mount->session)
        return error_set(err, -EINVAL, "libfuse refused the options: see corefs(1) for them");
    if (fuse_session_mount(mount->session, mount->mountpoint) != 0)
        return error_set(err, -EPERM,
                         "FUSE refused: check that fuse3 is installed, and that you may write to "
                         "/dev/fuse and to the mountpoint");
    mount->device = device_at(mount->mountpoint);
    if (!shake_hands(mount->session))
        return error_set(err, -EPROTO, "the kernel and libfuse did not agree on a protocol");
    raise_read_ahead(mount->device);
    mount->workers = workers_start(mount->session, options->max_threads);
    return 0;
}

int mount_start(struct fs *fs, const char *pool, const char *mountpoint,
                const struct mount_options *options, struct mount **mount, struct error *err)
{
    struct mount *made = g_new0(struct mount, 1);
    made->served = (struct served){.fs = fs, .max_read = options->max_read};
    made->mountpoint = g_strdup(mountpoint);
    const int rc = attach(made, pool, options, err);
    if (rc < 0) {
        (void)mount_end(made, NULL);
        return error_wrap(err, rc, "mount on %s", mountpoint);
    }
    *mount = made;
    return 0;
}

/* The device reports an error once the kernel has let go of the mount. */
static bool is_connected(struct mount *mount)
{
    struct pollfd device = {.fd = fuse_session_fd(mount->session)};
    return poll(&device, 1, 0) <= 0;
}

void mount_wait(struct mount *mount)
{
    const sigset_t signals = ending_signals();
    while (sigwaitinfo(&signals, NULL) < 0)
        continue;
    mount->ending = true;
}

bool mount_is_live(struct mount *mount)
{
    return !mount->ending && is_connected(mount);
}

/* Before the kernel drops a page that was changed through a mapping, it writes it and waits. */
static void fetch_dirty_pages(struct mount *mount)
{
    g_autoptr(GArray) held = fs_held(mount->served.fs);
    for (guint i = 0; i < held->len; i++) {
        const inode_id id = g_array_index(held, inode_id, i);
        (void)fuse_lowlevel_notify_inval_inode(mount->session, id.value, 0, 0);
    }
}

/* Closes the device, and leaves in its place a descriptor that reports an error as it would after
 * an unmount. libfuse then lets go of the mountpoint without touching it. */
static void disconnect(struct mount *mount)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return;
    (void)dup3(ends[1], fuse_session_fd(mount->session), O_CLOEXEC);
    (void)close(ends[0]);
    (void)close(ends[1]);
}

static void unmount(struct mount *mount)
{
    /* After a lazy unmount, the path may be another filesystem's. */
    const bool is_ours = device_at(mount->mountpoint) == mount->device;
    if (!is_ours)
        disconnect(mount);
    if (is_ours || !is_connected(mount))
        fuse_session_unmount(mount->session);
}

int mount_end(struct mount *mount, struct error *err)
{
    if (!mount)
        return 0;
    const unsigned refusals = mount->served.refusals;
    if (mount->workers) {
        if (is_connected(mount))
            fetch_dirty_pages(mount);
        workers_stop(mount->workers);
    }
    if (mount->session && fuse_session_fd(mount->session) >= 0)
        unmount(mount);
    if (mount->session)
        fuse_session_destroy(mount->session);
    const bool lost = mount->served.refusals != refusals;
    g_free(mount->mountpoint);
    g_free(mount);
    return lost ? error_set(err, -EIO, "cannot store the pages that were changed through mmap") : 0;
}
