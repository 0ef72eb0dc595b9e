/* What the daemon needs to be reached and heard: the pool's lock, the control socket, and the
 * program that is told of changes.
 *
 * The daemon takes the lock, opens the store, mounts and starts the server. It ends in the opposite
 * order, so that whoever gets the lock next finds the last commit made. */
#pragma once

#include "corefs/upkeep.h"

/* The lock: one process at a time opens POOL. It survives a fork, and not an exec. */

struct pool_lock;

/* Waits for another command, and for a daemon that is starting or shutting down. Fails with -EBUSY
 * when the pool is mounted, with -EPERM for root when it is another user's, and with -ENOENT,
 * changing nothing, when `pool` is no pool. */
int pool_lock_take(const char *pool, struct pool_lock **lock, struct error *err);
/* For AUTO too: takes a pointer to NULL, and leaves one. */
void pool_lock_release(struct pool_lock **lock);

/* The server: answers corefs-ctl and corefs-fsck on POOL/control, a thread for each connection. */

/* An open pool, as requests see it. The callbacks run on many threads at once. */
struct control_target {
    struct store *store;
    struct upkeep *upkeep;
    const char *pool;       /* absolute */
    const char *mountpoint; /* absolute; NULL, as are the callbacks, when nothing is mounted */
    /* Hands all that the filesystem has buffered to the store. The server commits afterwards. */
    int (*flush)(void *context, struct error *err);
    /* Whether the kernel still has the mount. It must not wait on the filesystem. */
    bool (*is_mounted)(void *context);
    void *context;
};

struct control_server;

/* Call with the lock held, after any fork. It copies `target`, but not its strings. */
int control_start(const struct control_target *target, struct control_server **server,
                  struct error *err);
/* Removes the socket, cancels the requests that are running and waits for them; their clients go
 * on by themselves once they have the lock. Call it before freeing anything that the target names.
 * Takes NULL. */
void control_stop(struct control_server *server);

/* The on_change program. It runs as `PROGRAM POOL STATE SUMMARY`, with COREFS_* variables in its
 * environment and no shell: one run at a time, in order, on a thread of its own. */

struct alert;

/* Fails unless `program` is the absolute path of an executable file. Call after any fork. */
int alert_new(const char *program, const char *pool, const char *mountpoint, struct alert **alert,
              struct error *err);
/* An upkeep_options.on_change, whose context is the alert. It never waits. */
void alert_notify(void *alert, const struct pool_report *report);
/* Call after upkeep_free. Gives runs that are due a moment to end. Takes NULL. */
void alert_free(struct alert *alert);
