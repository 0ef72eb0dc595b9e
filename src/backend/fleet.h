/* What the files of the backend layer share. The fleet's lock guards all of it, and is never held
 * across a call on a backend. Functions here need the lock unless they say otherwise; those that
 * "block" run on a backend's own threads, and give the lock up while they wait. */
#pragma once

#include "disk.h"

#include <pthread.h>

enum {
    IDLE_CLOSE_MS = 500,
    DEADLINE_POLL_MS = 250,
};

/* The layer's own requests, beside enum io_kind. */
enum op_kind {
    OP_REQUEST,
    OP_PROBE,
    OP_RELEASE, /* sync, and close if nothing else is using the backend */
    OP_TIDY,    /* close the descriptors that were set aside */
};

struct op {
    enum op_kind kind;
    struct io_request request;
    struct backend *backend;
    struct io_batch *batch; /* NULL once nobody waits for it */
    unsigned index;         /* in the batch */
    int64_t started;        /* 0 while queued */
    bool fenced;            /* it outlived the deadline, and its outcome counts for nothing */
    bool polled; /* a read that is in no queue, since its caller expects the kernel to have it soon
                  */
    GArray *listing;
    GList link; /* in the backend's `queued` or `running` */
};

struct open_file {
    struct file_name name;
    int flags, fd;
    unsigned users;
    uint64_t writes, writes_synced;
    bool name_synced;
    bool retired; /* takes no new users, and is closed by the last */
};

/* A backend's directory, open since its label was checked. */
struct handle {
    int root;
    struct disk_facts facts;
    unsigned references;
    GQueue files; /* of struct open_file, the most recently used first */
};

struct backend {
    struct fleet *fleet;
    struct uuid uuid;
    struct backend_text text;
    struct backend_health health;
    unsigned sharers; /* backends on its filesystem, itself included */
    int64_t measured_at;
    uint64_t told_free; /* at the last measure */
    uint64_t withheld;  /* what was told free when a write found no room, as under a quota */
    int64_t withheld_until;
    bool probed, stamped, ever_stamped, no_direct, no_nowait;
    int64_t retry_at, retry_gap; /* when to try writing again after a failure */
    int64_t lagging_until, blamed_at;
    unsigned poll_misses; /* in a row */
    int watch;
    unsigned mounts; /* a hash of the mounts above its path */

    struct handle *handle;
    int64_t used_at;
    GArray *unwanted; /* descriptors for a worker to close */

    GQueue queued, running;
    pthread_cond_t work;
    unsigned workers, idle, stuck;
    bool syncing;
};

struct fleet {
    pthread_mutex_t lock;
    unsigned references; /* the owner, and each worker */
    bool closing;
    struct uuid pool;
    int64_t deadline_ms;
    struct backend *slots[BACKEND_SLOTS]; /* NULL until first used */
    uint64_t version, moves;
    int64_t read_time; /* a running mean of reads, in 1/16 ms */

    struct stamp stamp, newest;
    bool claimed, superseded;
    uint64_t serial;

    void (*changed)(void *);
    void *context;
    struct monitor *monitor;
    int inotify;
};

/* fleet.c */
void backend_set_state(struct backend *backend, enum backend_state state, const char *reason);
void backend_take_measure(struct backend *backend, const struct disk_facts *facts);
void backend_refuse_room(struct backend *backend);
void backend_refuse_writes(struct backend *backend, const char *action, int rc);
void fleet_see_stamp(struct backend *backend, const struct stamp *stamp);
/* Also gives up the lock. */
void fleet_unref(struct fleet *fleet);

/* queue.c */
struct op *op_new(struct backend *backend, enum op_kind kind);
void op_enqueue(struct op *op);
/* If true, the caller signals the backend's `work`, best after giving up the lock that the worker
 * needs. */
bool op_enqueue_quietly(struct op *op);
/* Takes a queued or polled op back and frees it. */
void op_withdraw(struct op *op);
/* Queues a probe that nobody waits for, unless one is queued. */
void backend_probe_soon(struct backend *backend);
void backend_wake_worker(struct backend *backend);
void fleet_enforce_deadline(struct fleet *fleet);

/* batch.c */
void batch_report(struct op *op, int result);

/* probe.c; these block. */
/* Checks the label at the backend's path, and sets its state by what is there. */
void backend_probe(const struct op *op);
/* A reference to the open directory, or NULL if the backend is not there. */
struct handle *backend_attach(const struct op *op);

/* handle.c */
struct handle *handle_new(int root, const struct disk_facts *facts);
void handle_unref(struct backend *backend, struct handle *handle);
/* Forgets the open directory; writes that it has not synced are lost. */
void backend_detach(struct backend *backend);
bool handle_is_dirty(const struct handle *handle);
struct open_file *handle_find(struct handle *handle, struct file_name name, int flags);
/* Blocks. */
int handle_open(struct backend *backend, struct handle *handle, struct file_name name, int flags,
                struct open_file **file);
void handle_done(struct backend *backend, struct handle *handle, struct open_file *file);
void handle_forget(struct backend *backend, struct handle *handle, struct file_name name);
/* Blocks. */
int handle_sync(struct backend *backend, struct handle *handle);

/* perform.c */
/* Blocks. */
int op_perform(struct op *op);
/* Serves a read on the caller's thread if the page cache has it. -EAGAIN means that the kernel is
 * fetching it now. */
int read_without_waiting(struct backend *backend, const struct io_request *request);

/* monitor.c */
void monitor_wake(struct fleet *fleet);
/* Without the lock. */
void monitor_stop(struct fleet *fleet);
/* Without the lock; may hang. Returns the watch. */
int monitor_add_watch(int inotify, const char *path);
