/* Runs a call on a thread that the caller can stop waiting for. */
#include "corefs/errand.h"

#include "corefs/clock.h"

#include <glib.h>
#include <string.h>

/* Whichever thread is the last frees it. */
struct errand {
    void (*work)(void *data);
    void *data;
    pthread_mutex_t lock;
    pthread_cond_t ended;
    bool done;
    unsigned holders;
};

/* Also gives up the lock. */
static void let_go(struct errand *errand)
{
    const bool last = --errand->holders == 0;
    pthread_mutex_unlock(&errand->lock);
    if (!last)
        return;
    pthread_cond_destroy(&errand->ended);
    pthread_mutex_destroy(&errand->lock);
    g_free(errand->data);
    g_free(errand);
}

static void *run(void *argument)
{
    struct errand *errand = argument;
    errand->work(errand->data);
    pthread_mutex_lock(&errand->lock);
    errand->done = true;
    pthread_cond_signal(&errand->ended);
    let_go(errand);
    return NULL;
}

bool errand_run(void (*work)(void *data), void *data, size_t size, int64_t patience_ms)
{
    struct errand *errand = g_new(struct errand, 1);
    *errand = (struct errand){.work = work, .data = g_memdup2(data, size), .holders = 2};
    pthread_mutex_init(&errand->lock, NULL);
    cond_init(&errand->ended);
    const int64_t deadline = clock_ms() + patience_ms;

    pthread_mutex_lock(&errand->lock);
    pthread_detach(thread_start("errand", run, errand));
    while (!errand->done && cond_wait_until(&errand->ended, &errand->lock, deadline))
        ;
    const bool done = errand->done;
    if (done)
        memcpy(data, errand->data, size);
    let_go(errand);
    return done;
}
