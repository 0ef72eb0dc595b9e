/* Preloaded into a corefs command, this records its calls on files and spoils one of them.
 *
 *   FAULT_ROOT    only files below this directory are seen; each folder in it is one disk
 *   FAULT_TRACE   the file that every change is appended to, for tests/system/harness/crash.py
 *   FAULT_ON      calls on paths that start with this are counted ...
 *   FAULT_CALLS   ... if their letter (enum call) is here ...
 *   FAULT_ARMED   ... and this file, if named, exists
 *   FAULT_AT      the number of the call to spoil, from 1
 *   FAULT_KIND    fail: EIO. full: ENOSPC. die: EIO, and so does every later call on that disk.
 *                 drop: a write is said to be done and is not. tear: only its first half is.
 *                 defer: as drop, but the next write or sync of that file gives ENOSPC.
 *                 kill: the process ends, once its other threads have come as far.
 *                 quota: a write gives EDQUOT if its disk's files would exceed FAULT_AT bytes.
 */
#undef _FORTIFY_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

enum call {
    CALL_OPEN = 'o', /* traced only if it may create */
    CALL_READ = 'r', /* not traced */
    CALL_WRITE = 'w',
    CALL_TRUNCATE = 't',
    CALL_SYNC = 's', /* its number is the length of the trace when it began */
    CALL_UNLINK = 'u',
    FAILED_SYNC = 'S',
    SPOILED = '!',
};

enum {
    PAGE = 4096,
};

struct path {
    char text[PATH_MAX]; /* empty for a file that is not seen */
};

static const char *root, *kind, *on, *calls, *armed;
static long spoil_at;
static int trace = -1;
static atomic_long counted;
static _Atomic(char *) dead_disk, deferred_on;
static atomic_bool error_was_reported;

static const char *setting(const char *name)
{
    const char *value = getenv(name);
    return value ? value : "";
}

__attribute__((constructor)) static void start(void)
{
    kind = setting("FAULT_KIND");
    on = setting("FAULT_ON");
    calls = setting("FAULT_CALLS");
    armed = setting("FAULT_ARMED");
    spoil_at = strtol(setting("FAULT_AT"), NULL, 10);
    trace = REAL(open64)(setting("FAULT_TRACE"), O_WRONLY | O_APPEND | O_CLOEXEC);
    root = getenv("FAULT_ROOT");
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* The path of a descriptor, or of `name` relative to it. */
static void locate(struct path *path, int fd, const char *name)
{
    const int saved = errno;
    ssize_t length = 0;
    if (!name || *name != '/') {
        char link[32];
        snprintf(link, sizeof link, fd == AT_FDCWD ? "/proc/self/cwd" : "/proc/self/fd/%d", fd);
        length = readlink(link, path->text, sizeof path->text - 1);
        length = length < 0 ? 0 : length;
    }
    snprintf(path->text + length, sizeof path->text - (size_t)length, "%s%s",
             name && length ? "/" : "", name ? name : "");
    if (!root || !starts_with(path->text, root))
        path->text[0] = '\0';
    errno = saved;
}

static void record(enum call call, const struct path *path, uint64_t number, const void *data,
                   size_t length)
{
    if (trace < 0 || !*path->text)
        return;
    uint64_t head[] = {call, number, strlen(path->text), length};
    const struct iovec parts[] = {
        {head, sizeof head}, {(void *)path->text, head[2]}, {(void *)data, length}};
    if (writev(trace, parts, 3) != (ssize_t)(sizeof head + head[2] + length))
        abort();
}

static bool reports_deferred_error(const struct path *path)
{
    const char *file = deferred_on;
    if (!file || strcmp(file, path->text) != 0 || atomic_exchange(&error_was_reported, true))
        return false;
    errno = ENOSPC;
    return true;
}

static char *disk_of(const struct path *path)
{
    const char *slash = strchrnul(path->text + strlen(root) + 1, '/');
    return strndup(path->text, (size_t)(slash - path->text));
}

static bool exceeds_quota(const struct path *path, int fd, off64_t end)
{
    struct stat file;
    if (strcmp(kind, "quota") != 0 || !starts_with(path->text, on) || fstat(fd, &file) < 0 ||
        end <= file.st_size)
        return false;
    char pattern[PATH_MAX], *disk = disk_of(path);
    snprintf(pattern, sizeof pattern, "%s/{*,*/*}", disk);
    free(disk);
    glob_t found = {0};
    off64_t used = end - file.st_size;
    (void)glob(pattern, GLOB_BRACE, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++)
        used += stat(found.gl_pathv[i], &file) == 0 && S_ISREG(file.st_mode) ? file.st_size : 0;
    globfree(&found);
    errno = EDQUOT;
    return used > spoil_at;
}

/* Counts the call. If it is to be spoiled, errno is what it should fail with. */
static bool is_spoiled(enum call call, const struct path *path)
{
    if (!*path->text)
        return false;
    const char *dead = dead_disk;
    if (dead && starts_with(path->text, dead)) {
        errno = EIO;
        return true;
    }
    if (!strchr(calls, (int)call) || !starts_with(path->text, on) ||
        (*armed && access(armed, F_OK) < 0))
        return false;
    const long number = ++counted;
    if (number >= spoil_at && strcmp(kind, "kill") == 0) {
        usleep(200 * 1000);
        kill(getpid(), SIGKILL);
    }
    if (number != spoil_at)
        return false;
    if (strcmp(kind, "die") == 0)
        dead_disk = disk_of(path);
    record(SPOILED, path, call, NULL, 0);
    errno = strcmp(kind, "full") == 0 ? ENOSPC : EIO;
    return true;
}

static int open_with(int fd, const char *name, int flags, va_list rest)
{
    const mode_t mode = flags & O_CREAT ? va_arg(rest, mode_t) : 0;
    struct path path;
    locate(&path, fd, name);
    const int opened = is_spoiled(CALL_OPEN, &path) ? -1 : REAL(openat64)(fd, name, flags, mode);
    if (opened >= 0 && (flags & O_CREAT))
        record(CALL_OPEN, &path, 0, NULL, 0);
    if (opened >= 0 && (flags & O_TRUNC))
        record(CALL_TRUNCATE, &path, 0, NULL, 0);
    return opened;
}

int open64(const char *file, int oflag, ...)
{
    va_list rest;
    va_start(rest, oflag);
    const int opened = open_with(AT_FDCWD, file, oflag, rest);
    va_end(rest);
    return opened;
}

int openat64(int fd, const char *file, int oflag, ...)
{
    va_list rest;
    va_start(rest, oflag);
    const int opened = open_with(fd, file, oflag, rest);
    va_end(rest);
    return opened;
}

ssize_t pread64(int fd, void *buf, size_t nbytes, off64_t offset)
{
    struct path path;
    locate(&path, fd, NULL);
    return is_spoiled(CALL_READ, &path) ? -1 : REAL(pread64)(fd, buf, nbytes, offset);
}

ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
    struct path path;
    size_t kept = n;
    locate(&path, fd, NULL);
    if (reports_deferred_error(&path) || exceeds_quota(&path, fd, offset + (off64_t)n))
        return -1;
    if (is_spoiled(CALL_WRITE, &path)) {
        if (strcmp(kind, "defer") == 0)
            deferred_on = strdup(path.text);
        if (strcmp(kind, "drop") == 0 || deferred_on)
            kept = 0;
        else if (strcmp(kind, "tear") == 0)
            kept = n >= 2 * PAGE ? n / 2 / PAGE * PAGE : n / 2;
        else
            return -1;
    }
    const ssize_t done = REAL(pwrite64)(fd, buf, kept, offset);
    if (done > 0)
        record(CALL_WRITE, &path, (uint64_t)offset, buf, (size_t)done);
    return kept < n ? (ssize_t)n : done;
}

int ftruncate64(int fd, off64_t length)
{
    struct path path;
    locate(&path, fd, NULL);
    const int rc = is_spoiled(CALL_TRUNCATE, &path) ? -1 : REAL(ftruncate64)(fd, length);
    if (rc == 0)
        record(CALL_TRUNCATE, &path, (uint64_t)length, NULL, 0);
    return rc;
}

static int sync_with(int (*call)(int), int fd)
{
    struct path path;
    struct stat before = {0};
    locate(&path, fd, NULL);
    if (trace >= 0 && fstat(trace, &before) < 0)
        abort();
    const int rc = reports_deferred_error(&path) || is_spoiled(CALL_SYNC, &path) ? -1 : call(fd);
    record(rc == 0 ? CALL_SYNC : FAILED_SYNC, &path, (uint64_t)before.st_size, NULL, 0);
    return rc;
}

int fsync(int fd)
{
    return sync_with(REAL(fsync), fd);
}

int fdatasync(int fildes)
{
    return sync_with(REAL(fdatasync), fildes);
}

int unlinkat(int fd, const char *name, int flag)
{
    struct path path;
    locate(&path, fd, name);
    const int rc = is_spoiled(CALL_UNLINK, &path) ? -1 : REAL(unlinkat)(fd, name, flag);
    if (rc == 0)
        record(CALL_UNLINK, &path, 0, NULL, 0);
    return rc;
}

int unlink(const char *name)
{
    return unlinkat(AT_FDCWD, name, 0);
}
