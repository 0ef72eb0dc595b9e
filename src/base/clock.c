/* Monotonic time, timed waits and threads. */
#include "corefs/clock.h"

#include <errno.h>
#include <glib.h>
#include <signal.h>
#include <time.h>

int64_t clock_ms(void)
{
    return g_get_monotonic_time() / 1000;
}

void cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline)
{
    if (deadline == NEVER)
        return pthread_cond_wait(cond, mutex) == 0;
    const struct timespec when = {deadline / 1000, deadline % 1000 * 1000000};
    return deadline > 0 && pthread_cond_timedwait(cond, mutex, &when) != ETIMEDOUT;
}

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    const int rc = pthread_create(&thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (rc != 0)
        g_error("cannot start the %s thread: %s", name, g_strerror(rc));
    pthread_setname_np(thread, name);
    return thread;
}
