/* Going into the background. The command's exit code says whether the daemon came to serve. */
#include "corefs/log.h"
#include "corefs/mount.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* A child that fails has said why, unless it was killed. */
static int wait_for_child(pid_t child, int news)
{
    char ready = 0;
    if (TEMP_FAILURE_RETRY(read(news, &ready, 1)) == 1)
        return EXIT_SUCCESS;
    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        log_event(LEVEL_ERROR, "the daemon ended before it could serve: %s",
                  g_strsignal(WTERMSIG(status)));
    return EXIT_FAILURE;
}

int background_begin(int *parent, struct error *err)
{
    int ends[2] = {-1, -1};
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        const int rc = last_errno();
        return error_sys(err, rc, "cannot start the daemon");
    }
    (void)close(ends[child == 0 ? 0 : 1]);
    if (child > 0)
        _exit(wait_for_child(child, ends[0]));
    *parent = ends[1];
    return 0;
}

void background_ready(int parent)
{
    (void)setsid();
    const int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (nothing >= 0) {
        for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
            (void)dup2(nothing, fd);
        (void)close(nothing);
    }
    if (write(parent, "", 1) != 1)
        log_event(LEVEL_WARNING, "the command that started the daemon has gone");
    (void)close(parent);
}
