/* Reads requests from the kernel and serves them, on as many threads as are kept waiting. */
#include "workers.h"

#include "corefs/clock.h"

#include <errno.h>
#include <glib.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define WAKE_SIGNAL SIGURG /* ends a read of the device; harmless from any other sender */

enum {
    MAX_LISTENERS = 3, /* the kernel takes them in turn; any more rest */
    WAKE_INTERVAL_MS = 5,
    ERROR_PAUSE_US = 100000,
};

struct worker {
    struct workers *workers;
    pthread_t thread;
    bool listening;
};

struct workers {
    struct fuse_session *session;
    pthread_mutex_t lock;
    pthread_cond_t needed, left;
    unsigned limit, count, listening, resting;
    bool called; /* one more listener is on its way */
    bool stopping;
    struct worker all[];
};

static void *run_worker(void *argument);

static void call_listener(struct workers *workers)
{
    if (workers->called || workers->stopping)
        return;
    if (workers->resting > 0) {
        workers->called = true;
        pthread_cond_signal(&workers->needed);
    } else if (workers->count < workers->limit) {
        workers->called = true;
        struct worker *worker = &workers->all[workers->count++];
        worker->workers = workers;
        worker->thread = thread_start("serve", run_worker, worker);
    }
}

/* False when the worker is to end. */
static bool begin_listening(struct worker *worker)
{
    struct workers *workers = worker->workers;
    pthread_mutex_lock(&workers->lock);
    while (workers->listening >= MAX_LISTENERS && !workers->stopping) {
        workers->resting++;
        pthread_cond_wait(&workers->needed, &workers->lock);
        workers->resting--;
    }
    workers->called = false;
    const bool go_on = !workers->stopping;
    worker->listening = go_on;
    workers->listening += go_on;
    pthread_mutex_unlock(&workers->lock);
    return go_on;
}

static void end_listening(struct worker *worker, bool disconnected)
{
    struct workers *workers = worker->workers;
    pthread_mutex_lock(&workers->lock);
    worker->listening = false;
    if (disconnected && !workers->stopping) {
        workers->stopping = true;
        kill(getpid(), SIGTERM);
    }
    if (--workers->listening == 0) {
        call_listener(workers);
        pthread_cond_signal(&workers->left);
    }
    pthread_mutex_unlock(&workers->lock);
}

static void *run_worker(void *argument)
{
    struct worker *worker = argument;
    struct fuse_session *session = worker->workers->session;
    sigset_t wake;
    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, NULL);

    struct fuse_buf request = {0};
    while (begin_listening(worker)) {
        const int size = fuse_session_receive_buf(session, &request);
        end_listening(worker, size == 0);
        if (size > 0)
            fuse_session_process_buf(session, &request);
        else if (size < 0 && size != -EINTR)
            g_usleep(ERROR_PAUSE_US); /* libfuse has logged it */
    }
    free(request.mem);
    return NULL;
}

static void on_wake_signal(int number G_GNUC_UNUSED)
{
}

struct workers *workers_start(struct fuse_session *session, unsigned limit)
{
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = on_wake_signal}, NULL);
    struct workers *workers = g_malloc0(sizeof(*workers) + limit * sizeof(struct worker));
    workers->session = session;
    workers->limit = limit;
    pthread_mutex_init(&workers->lock, NULL);
    cond_init(&workers->needed);
    cond_init(&workers->left);
    pthread_mutex_lock(&workers->lock);
    call_listener(workers);
    pthread_mutex_unlock(&workers->lock);
    return workers;
}

void workers_stop(struct workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->needed);
    /* A signal that comes just before the read is missed, hence the repetition. */
    while (workers->listening > 0) {
        for (unsigned i = 0; i < workers->count; i++) {
            if (workers->all[i].listening)
                pthread_kill(workers->all[i].thread, WAKE_SIGNAL);
        }
        (void)cond_wait_until(&workers->left, &workers->lock, clock_ms() + WAKE_INTERVAL_MS);
    }
    pthread_mutex_unlock(&workers->lock);

    for (unsigned i = 0; i < workers->count; i++)
        pthread_join(workers->all[i].thread, NULL);
    pthread_cond_destroy(&workers->needed);
    pthread_cond_destroy(&workers->left);
    pthread_mutex_destroy(&workers->lock);
    g_free(workers);
}
