/* The backends of a pool: the one place that touches them.
 *
 * Every call on a backend runs on one of that backend's own threads, so a caller can always stop
 * waiting. Descriptors are synced and closed half a second after their last use, and the label is
 * checked whenever one is opened again. Every function is safe to call from any thread. */
#pragma once

#include "corefs/buffer.h"
#include "corefs/label.h"

#include <limits.h>

struct fleet;

enum backend_state {
    BACKEND_ABSENT, /* the slot is not in use */
    BACKEND_ONLINE,
    BACKEND_READ_ONLY, /* it refuses writes, and still serves reads */
    BACKEND_MISSING,   /* its label is not at its path */
    BACKEND_FAILED,    /* it hangs, or gives errors */
    BACKEND_OFFLINE,   /* by the operator's wish */
};

const char *backend_state_name(enum backend_state state);

static inline bool backend_is_readable(enum backend_state state)
{
    return state == BACKEND_ONLINE || state == BACKEND_READ_ONLY;
}

struct backend_health {
    enum backend_state state;
    int64_t since;          /* clock_ms() of the last change of state */
    bool lagging;           /* a read was given up on, and has not returned */
    uint64_t arrivals;      /* how often it has become readable or writable */
    uint64_t lost_writes;   /* how often written bytes were dropped before their sync */
    uint64_t device, inode; /* of its directory, as last seen */
    uint64_t size, free;    /* its share of its filesystem, as last seen */
    uint64_t read_errors, write_errors, checksum_errors;
    uint64_t bytes_read, bytes_written;
};

struct backend_text {
    char path[PATH_MAX];
    char reason[256]; /* why it is not online */
};

/* Starts with no backends, and writes nothing until fleet_claim. */
struct fleet *fleet_new(struct uuid pool, int64_t deadline_ms);
/* Lets go of every backend. Threads stuck on a hung one are left behind. */
void fleet_free(struct fleet *fleet);

/* Fills a slot, or changes its path. It is missing until it has been probed. */
void fleet_set(struct fleet *fleet, backend_id id, struct uuid uuid, const char *path,
               bool offline);
void fleet_drop(struct fleet *fleet, backend_id id);

struct backend_health fleet_health(struct fleet *fleet, backend_id id);
void fleet_text(struct fleet *fleet, backend_id id, struct backend_text *text);
/* Rises with every change of any backend's state or path. */
uint64_t fleet_version(struct fleet *fleet);
/* Counts a block that failed its checksum; the first in a while is logged. */
void fleet_blame(struct fleet *fleet, backend_id id, struct file_name file);

/* Looks for every label now, also at each other's paths, and waits at most `patience_ms` for
 * answers (NEVER: until the deadline). */
void fleet_probe(struct fleet *fleet, int64_t patience_ms);
/* From the next probe on, backends that refused a write for want of room are offered more. */
void fleet_forget_refusals(struct fleet *fleet);
/* Syncs and closes what is open on the backends now, so that they can be unmounted. */
void fleet_release(struct fleet *fleet);
/* Waits until nothing is open on a backend that has been set offline or dropped, or it is fenced.
 */
void fleet_let_go(struct fleet *fleet, backend_id id);

/* Notices lost and returning backends unasked, from the next fleet_probe on. */
void fleet_watch(struct fleet *fleet);
/* `changed` runs after any change of state, and when a probe finds more room. It runs under the
 * fleet's lock: it may only wake a thread. */
void fleet_listen(struct fleet *fleet, void (*changed)(void *), void *context);

/* The highest epoch and commit in the stamps seen so far. */
struct stamp fleet_newest_stamp(struct fleet *fleet);
/* Stamps every backend, now or when it returns, and allows writes. */
void fleet_claim(struct fleet *fleet, struct stamp stamp);
/* Whether a newer writer's stamp has been seen. From then on every write fails with -ESTALE. */
bool fleet_is_superseded(struct fleet *fleet);
/* A number for a new file of this epoch. */
uint64_t fleet_next_serial(struct fleet *fleet);

/* Requests. They run in parallel and in any order; a batch belongs to one thread. */

enum io_kind {
    IO_READ,   /* all of the span, or -ENODATA */
    IO_WRITE,  /* to a segment, which it makes if need be */
    IO_APPEND, /* to a log or snapshot, made at offset 0: a write, a sync, a look at the stamp */
    IO_SYNC,   /* makes durable every write that had finished when this was submitted */
    IO_REMOVE,
    IO_UNLABEL, /* drops it from the fleet, and removes all that corefs keeps on it */
    IO_LIST,    /* the segments if `file.kind` is FILE_SEGMENT, or else the logs and snapshots */
};

struct io_request {
    enum io_kind kind;
    backend_id backend;
    struct file_name file;
    uint64_t offset;
    struct span span;
    bool direct;    /* whole pages, past the page cache; all writes to one file must agree on it */
    bool then_sync; /* once a write is reported done, a sync begins, for an IO_SYNC to find finished
                     */
};

struct file_entry {
    struct file_name name;
    uint64_t size;
};

enum {
    IO_PENDING = 1,
};

struct io_batch;

struct io_batch *io_batch_new(struct fleet *fleet);
/* Gives up on what has not finished. Takes NULL. */
void io_batch_free(struct io_batch *batch);
void io_batch_release(struct io_batch **batch); /* for AUTO */

/* Returns the request's index in the batch. */
unsigned io_submit(struct io_batch *batch, const struct io_request *request);
/* Waits for all requests. A backend that leaves one unanswered past the deadline is fenced. */
void io_wait(struct io_batch *batch);
/* As io_wait, but gives up on reads that take `least_ms` and far longer than reads usually do, and
 * marks their backends as lagging. */
void io_wait_impatiently(struct io_batch *batch, int64_t least_ms);
/* 0, IO_PENDING or a negative errno: -ENODEV when the backend as a whole is at fault. */
int io_result(struct io_batch *batch, unsigned index);
/* One request, waited for. */
int io_run(struct fleet *fleet, const struct io_request *request);
/* A GArray of struct file_entry in order of serial, or NULL if the backend did not answer. */
GArray *io_list(struct fleet *fleet, backend_id id, enum file_kind kind);

/* Directories that are not, or not yet, in a fleet. */

struct directory_facts {
    char path[PATH_MAX]; /* absolute, without symbolic links */
    uint64_t device, inode;
    uint64_t size, free;
    bool empty; /* lost+found aside */
    bool labelled;
    struct label label;
};

/* Fails for a path that is no directory or does not answer in time, and for a label that is damaged
 * or of another version. Call it first: the other two wait for as long as it takes. */
int directory_inspect(const char *path, int64_t deadline_ms, struct directory_facts *facts,
                      struct error *err);
int directory_label(const char *path, const struct label *label, struct error *err);
/* Removes all that corefs keeps in a directory, the label last. */
int directory_unlabel(const char *path, struct error *err);
