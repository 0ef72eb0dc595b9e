/* Makes the process fit to hold a pool's files open. */
#include "corefs/process.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

/* Else a file of the pool could get the number of a closed stream, and with it our messages.
 * Writing to such a stream still fails. */
static void fill_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            (void)open("/dev/null", O_RDONLY);
}

/* Each backend keeps some dozens of files open. */
static void allow_more_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

void process_prepare(void)
{
    fill_standard_streams();
    allow_more_descriptors();
}
