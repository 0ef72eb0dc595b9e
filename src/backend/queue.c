/* Each backend's queue and worker threads, and the fence that a hung backend ends behind. Workers
 * start when there is work and end when the backend has been closed, so an idle pool has none. */
#include "fleet.h"

#include "corefs/clock.h"

#include <errno.h>
#include <inttypes.h>

enum {
    MAX_WORKERS = 6,
    LAG_PENALTY_MS = 2000,
};

struct op *op_new(struct backend *backend, enum op_kind kind)
{
    struct op *op = g_new0(struct op, 1);
    op->kind = kind;
    op->backend = backend;
    op->link.data = op;
    return op;
}

static void op_free(struct op *op)
{
    buffer_unref(op->request.span.buffer);
    if (op->listing)
        g_array_unref(op->listing);
    g_free(op);
}

/* A failed sync is reported to one caller only, so a backend runs one at a time. */
static bool op_syncs(const struct op *op)
{
    return op->kind == OP_RELEASE ||
           (op->kind == OP_REQUEST && (op->request.kind == IO_SYNC || op->request.then_sync));
}

static bool op_reads(const struct op *op)
{
    return op->kind == OP_REQUEST && op->request.kind == IO_READ;
}

static struct op *next_op(struct backend *backend)
{
    if (backend->unwanted->len > 0)
        return op_new(backend, OP_TIDY);
    for (GList *link = backend->queued.head; link; link = link->next) {
        if (!backend->syncing || !op_syncs(link->data)) {
            g_queue_unlink(&backend->queued, link);
            return link->data;
        }
    }
    if (backend->handle && g_queue_is_empty(&backend->running) &&
        (backend->fleet->closing || clock_ms() >= backend->used_at + IDLE_CLOSE_MS)) {
        backend->used_at = clock_ms();
        return op_new(backend, OP_RELEASE);
    }
    return NULL;
}

static void finish(struct op *op, int result)
{
    struct backend *backend = op->backend;
    g_queue_unlink(&backend->running, &op->link);
    if (op_syncs(op))
        backend->syncing = false;
    if (op_reads(op) && op->batch)
        backend->fleet->read_time += clock_ms() - op->started - backend->fleet->read_time / 16;
    else if (op_reads(op) && backend->lagging_until)
        backend->lagging_until = clock_ms() + LAG_PENALTY_MS;
    batch_report(op, result);
}

static void run(struct op *op)
{
    struct backend *backend = op->backend;
    op->started = clock_ms();
    backend->syncing |= op_syncs(op);
    g_queue_push_tail_link(&backend->running, &op->link);
    const int result = op_perform(op);
    if (op->fenced) {
        backend->stuck--;
        backend->workers++;
        monitor_wake(backend->fleet);
    } else {
        finish(op, result);
    }
    op_free(op);
}

static void *work(void *argument)
{
    struct backend *backend = argument;
    struct fleet *fleet = backend->fleet;
    /* A worker that is woken must not push aside the thread that has more requests to hand out. */
    (void)pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    pthread_mutex_lock(&fleet->lock);
    for (;;) {
        struct op *op = next_op(backend);
        if (op) {
            run(op);
            continue;
        }
        /* Past this time the backend is closed, or the worker that is using it will close it. */
        const int64_t until = backend->used_at + IDLE_CLOSE_MS;
        if (fleet->closing || clock_ms() >= until + 1)
            break;
        backend->idle++;
        cond_wait_until(&backend->work, &fleet->lock, until + 1);
        backend->idle--;
    }
    backend->workers--;
    if (backend->handle && backend->workers == 0)
        backend_wake_worker(backend);
    fleet_unref(fleet);
    return NULL;
}

static void add_worker_if_needed(struct backend *backend)
{
    const unsigned spare = backend->workers - backend->running.length;
    if (spare < MAX(backend->queued.length, 1) && backend->workers < MAX_WORKERS) {
        backend->workers++;
        backend->fleet->references++;
        pthread_detach(thread_start("backend", work, backend));
    }
}

void backend_wake_worker(struct backend *backend)
{
    add_worker_if_needed(backend);
    pthread_cond_signal(&backend->work);
}

bool op_enqueue_quietly(struct op *op)
{
    g_queue_push_tail_link(&op->backend->queued, &op->link);
    if (op_syncs(op) && op->backend->syncing)
        return false; /* it is for the worker that is syncing */
    add_worker_if_needed(op->backend);
    return true;
}

void op_enqueue(struct op *op)
{
    if (op_enqueue_quietly(op))
        pthread_cond_signal(&op->backend->work);
}

void op_withdraw(struct op *op)
{
    if (!op->polled)
        g_queue_unlink(&op->backend->queued, &op->link);
    op_free(op);
}

void backend_probe_soon(struct backend *backend)
{
    for (const GList *link = backend->queued.head; link; link = link->next)
        if (((const struct op *)link->data)->kind == OP_PROBE)
            return;
    op_enqueue(op_new(backend, OP_PROBE));
}

/* Fails all that is asked of the backend, and writes off the threads that are stuck in it. */
static void fence(struct backend *backend)
{
    for (GList *link; (link = g_queue_pop_head_link(&backend->running));) {
        struct op *op = link->data;
        op->fenced = true;
        backend->workers--;
        backend->stuck++;
        batch_report(op, -ENODEV);
    }
    while (backend->queued.head) {
        struct op *op = backend->queued.head->data;
        batch_report(op, -ENODEV);
        op_withdraw(op);
    }
    backend->syncing = false;
    backend->lagging_until = 0;
    backend->probed = true;
    backend_detach(backend);

    struct error reason;
    error_write(&reason, "it left a request unanswered for %" PRId64 " s",
                backend->fleet->deadline_ms / 1000);
    if (backend->health.state != BACKEND_OFFLINE && backend->health.state != BACKEND_ABSENT)
        backend_set_state(backend, BACKEND_FAILED, reason.text);
}

void fleet_enforce_deadline(struct fleet *fleet)
{
    const int64_t now = clock_ms();
    EACH_BACKEND(id) {
        struct backend *backend = fleet->slots[id];
        const struct op *oldest = backend ? g_queue_peek_head(&backend->running) : NULL;
        if (oldest && now - oldest->started >= fleet->deadline_ms)
            fence(backend);
    }
}
