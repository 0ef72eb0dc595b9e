/* Batches of requests, as their callers see them: submitting, waiting and giving up. */
#include "fleet.h"

#include "corefs/clock.h"

#include <errno.h>
#include <sched.h>

enum {
    LET_GO_POLL_MS = 5,
    POLL_US = 300,
    POLL_MISSES = 4,     /* after so many in a row, */
    POLL_RETRY = 256,    /* only one read in this many is polled */
    PATIENCE_FACTOR = 8, /* times the usual read */
};

struct outcome {
    struct op *op; /* NULL once finished */
    int result;
    GArray *listing;
};

struct io_batch {
    struct fleet *fleet;
    pthread_cond_t finished;
    GArray *outcomes;
    unsigned pending, polled;
};

static struct outcome *outcome_at(const struct io_batch *batch, unsigned index)
{
    return &g_array_index(batch->outcomes, struct outcome, index);
}

struct io_batch *io_batch_new(struct fleet *fleet)
{
    struct io_batch *batch = g_new0(struct io_batch, 1);
    batch->fleet = fleet;
    batch->outcomes = g_array_sized_new(FALSE, FALSE, sizeof(struct outcome), 16);
    cond_init(&batch->finished);
    return batch;
}

/* A read that has yet to start is taken back. Anything else runs on with nobody waiting. */
static void abandon(struct op *op)
{
    op->batch = NULL;
    monitor_wake(op->backend->fleet);
    if (!op->started && op->kind == OP_REQUEST && op->request.kind == IO_READ)
        op_withdraw(op);
}

void io_batch_free(struct io_batch *batch)
{
    if (!batch)
        return;
    pthread_mutex_lock(&batch->fleet->lock);
    for (unsigned i = 0; i < batch->outcomes->len; i++) {
        const struct outcome *outcome = outcome_at(batch, i);
        if (outcome->op)
            abandon(outcome->op);
        if (outcome->listing)
            g_array_unref(outcome->listing);
    }
    pthread_mutex_unlock(&batch->fleet->lock);
    pthread_cond_destroy(&batch->finished);
    g_array_unref(batch->outcomes);
    g_free(batch);
}

void io_batch_release(struct io_batch **batch)
{
    io_batch_free(*batch);
    *batch = NULL;
}

static void expect(struct io_batch *batch, struct op *op)
{
    const struct outcome outcome = {.op = op, .result = IO_PENDING};
    op->batch = batch;
    op->index = batch->outcomes->len;
    g_array_append_val(batch->outcomes, outcome);
    batch->pending++;
    batch->polled += op->polled;
}

static void batch_add(struct io_batch *batch, struct op *op)
{
    expect(batch, op);
    op_enqueue(op);
}

void batch_report(struct op *op, int result)
{
    struct io_batch *batch = g_steal_pointer(&op->batch);
    if (!batch)
        return;
    *outcome_at(batch, op->index) = (struct outcome){
        .result = result,
        .listing = result == 0 ? g_steal_pointer(&op->listing) : NULL,
    };
    if (--batch->pending == 0)
        pthread_cond_signal(&batch->finished);
}

/* The result of a request that needs no worker, or IO_PENDING, or -EAGAIN for a read to poll. */
static int answer_at_once(struct backend *backend, const struct io_request *request)
{
    if (!backend)
        return -ENODEV;
    if (request->kind == IO_SYNC)
        return backend->syncing || (backend->handle && handle_is_dirty(backend->handle))
                   ? IO_PENDING
                   : 0;
    if (!backend_is_readable(backend->health.state))
        return -ENODEV;
    const int rc = request->kind == IO_READ ? read_without_waiting(backend, request) : -EOPNOTSUPP;
    if (rc == -EAGAIN &&
        (backend->poll_misses < POLL_MISSES || ++backend->poll_misses % POLL_RETRY == 0))
        return rc;
    return rc == 0 ? 0 : IO_PENDING;
}

unsigned io_submit(struct io_batch *batch, const struct io_request *request)
{
    pthread_mutex_lock(&batch->fleet->lock);
    struct backend *backend = batch->fleet->slots[request->backend];
    const struct outcome outcome = {.result = answer_at_once(backend, request)};
    const unsigned index = batch->outcomes->len;
    bool wake = false;
    if (outcome.result == IO_PENDING || outcome.result == -EAGAIN) {
        struct op *op = op_new(backend, OP_REQUEST);
        op->polled = outcome.result == -EAGAIN;
        op->request = *request;
        if (request->span.buffer)
            buffer_ref(request->span.buffer);
        expect(batch, op);
        wake = !op->polled && op_enqueue_quietly(op);
    } else {
        g_array_append_val(batch->outcomes, outcome);
    }
    pthread_mutex_unlock(&batch->fleet->lock);
    if (wake)
        pthread_cond_signal(&backend->work);
    return index;
}

static void poll_read(struct io_batch *batch, struct op *op, bool last_try)
{
    struct backend *backend = op->backend;
    const int rc = read_without_waiting(backend, &op->request);
    if (rc == -EAGAIN && !last_try)
        return;
    batch->polled--;
    backend->poll_misses = rc == 0 ? 0 : backend->poll_misses + 1;
    if (rc == 0) {
        batch_report(op, 0);
        op_withdraw(op);
    } else {
        op->polled = false;
        op_enqueue(op);
    }
}

/* A fast disk answers sooner than a worker could be woken and wake the caller in turn. */
static void poll_reads(struct io_batch *batch)
{
    const int64_t until = g_get_monotonic_time() + POLL_US;
    while (batch->polled > 0) {
        const bool last_try = g_get_monotonic_time() >= until;
        pthread_mutex_unlock(&batch->fleet->lock);
        sched_yield();
        pthread_mutex_lock(&batch->fleet->lock);
        for (unsigned i = 0; i < batch->outcomes->len; i++)
            if (outcome_at(batch, i)->op && outcome_at(batch, i)->op->polled)
                poll_read(batch, outcome_at(batch, i)->op, last_try);
    }
}

static void batch_wait_until(struct io_batch *batch, int64_t deadline)
{
    poll_reads(batch);
    for (int64_t now = 0; batch->pending > 0 && (now = clock_ms()) < deadline;)
        if (!cond_wait_until(&batch->finished, &batch->fleet->lock,
                             MIN(deadline, now + DEADLINE_POLL_MS)))
            fleet_enforce_deadline(batch->fleet);
}

void io_wait(struct io_batch *batch)
{
    pthread_mutex_lock(&batch->fleet->lock);
    batch_wait_until(batch, NEVER);
    pthread_mutex_unlock(&batch->fleet->lock);
}

void io_wait_impatiently(struct io_batch *batch, int64_t least_ms)
{
    struct fleet *fleet = batch->fleet;
    pthread_mutex_lock(&fleet->lock);
    const int64_t patience = least_ms + PATIENCE_FACTOR * fleet->read_time / 16;
    batch_wait_until(batch, clock_ms() + patience);
    for (unsigned i = 0; batch->pending > 0 && i < batch->outcomes->len; i++) {
        struct outcome *outcome = outcome_at(batch, i);
        if (!outcome->op)
            continue;
        /* Until that read returns, or for a while if it never started. Giving up counts as a slow
         * read, so that patience grows when every backend is slow. */
        outcome->op->backend->lagging_until =
            clock_ms() + (outcome->op->started ? fleet->deadline_ms : 10 * patience);
        fleet->read_time += least_ms / 16;
        abandon(g_steal_pointer(&outcome->op));
        batch->pending--;
    }
    pthread_mutex_unlock(&fleet->lock);
}

int io_result(struct io_batch *batch, unsigned index)
{
    pthread_mutex_lock(&batch->fleet->lock);
    const int result = outcome_at(batch, index)->result;
    pthread_mutex_unlock(&batch->fleet->lock);
    return result;
}

int io_run(struct fleet *fleet, const struct io_request *request)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(fleet);
    io_submit(batch, request);
    io_wait(batch);
    return io_result(batch, 0);
}

GArray *io_list(struct fleet *fleet, backend_id id, enum file_kind kind)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(fleet);
    io_submit(batch, &(struct io_request){.kind = IO_LIST, .backend = id, .file.kind = kind});
    io_wait(batch);
    return g_steal_pointer(&outcome_at(batch, 0)->listing);
}

static bool wants_probe(const struct backend *backend)
{
    const enum backend_state state = backend->health.state;
    return state != BACKEND_ABSENT && state != BACKEND_OFFLINE &&
           (backend->stuck == 0 || !backend->probed);
}

void fleet_probe(struct fleet *fleet, int64_t patience_ms)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(fleet);
    const int64_t deadline = patience_ms == NEVER ? NEVER : clock_ms() + patience_ms;
    pthread_mutex_lock(&fleet->lock);
    /* A label found at another backend's path sends both to be looked for again. */
    for (unsigned round = 0; round < BACKEND_SLOTS; round++) {
        const uint64_t moves = fleet->moves;
        EACH_BACKEND(id)
            if (fleet->slots[id] && wants_probe(fleet->slots[id]))
                batch_add(batch, op_new(fleet->slots[id], OP_PROBE));
        batch_wait_until(batch, deadline);
        if (fleet->moves == moves || batch->pending > 0)
            break;
    }
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_release(struct fleet *fleet)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(fleet);
    pthread_mutex_lock(&fleet->lock);
    EACH_BACKEND(id)
        if (fleet->slots[id] && fleet->slots[id]->handle)
            batch_add(batch, op_new(fleet->slots[id], OP_RELEASE));
    batch_wait_until(batch, NEVER);
    pthread_mutex_unlock(&fleet->lock);
}

/* Requests that began before it went offline keep it open until they end. */
void fleet_let_go(struct fleet *fleet, backend_id id)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(fleet);
    pthread_mutex_lock(&fleet->lock);
    struct backend *backend = fleet->slots[id];
    while (!backend_is_readable(backend->health.state) &&
           (backend->handle || backend->unwanted->len > 0 || backend->running.length > 0)) {
        batch_add(batch, op_new(backend, OP_RELEASE));
        batch_wait_until(batch, NEVER);
        cond_wait_until(&batch->finished, &fleet->lock, clock_ms() + LET_GO_POLL_MS);
        fleet_enforce_deadline(fleet);
    }
    pthread_mutex_unlock(&fleet->lock);
}
