/* A filesystem as the kernel sees it: mount options, the FUSE session, and going into the
 * background once it serves. */
#pragma once

#include "corefs/fs.h"

/* Options. */

struct mount_options {
    struct store_options store;
    struct upkeep_options upkeep;
    struct fs_options fs;
    char *on_change;   /* a program, or NULL */
    GPtrArray *kernel; /* strings: the options that libfuse and the kernel act on, in order */
    unsigned max_threads;
    unsigned max_read; /* 0: no limit */
    bool debug;
};

struct mount_options mount_options_defaults(void);
/* Applies a list such as "ro,repair_delay=60" over what is set. A comma is part of a value after a
 * backslash or between double quotes. It looks at nothing but its arguments. */
int mount_options_parse(struct mount_options *options, const char *list, struct error *err);
void mount_options_release(struct mount_options *options);

/* The mountpoint. */

/* Gives the absolute path of a directory that can be mounted on. Free it with g_free. */
int mountpoint_resolve(const char *given, char **mountpoint, struct error *err);
/* Refuses one that would hide the pool or a backend from the daemon. The paths are absolute.
 * Call it with the pool's lock, before the store is opened. */
int mountpoint_check(const char *mountpoint, const char *pool, struct error *err);

/* The session. */

struct mount;

/* Holds back SIGTERM, SIGINT and SIGHUP for mount_wait. Call it before threads start. */
void mount_hold_signals(void);
/* On success the mount serves requests. The paths are absolute; `pool` names it in the mount
 * table. */
int mount_start(struct fs *fs, const char *pool, const char *mountpoint,
                const struct mount_options *options, struct mount **mount, struct error *err);
/* Returns when it has been unmounted, or at one of those signals. */
void mount_wait(struct mount *mount);
/* Whether the kernel still has it and mount_wait has not returned. It never waits. */
bool mount_is_live(struct mount *mount);
/* Fetches the pages that are dirty in the kernel, stops serving and unmounts. Takes NULL.
 * Fails if some of those pages were refused. */
int mount_end(struct mount *mount, struct error *err);

/* The background. */

/* Forks, and returns only in the child. The parent exits with 0 at background_ready, or with 1 if
 * the child ends first. Call it before threads start. */
int background_begin(int *parent, struct error *err);
/* Leaves the terminal and lets the parent go. */
void background_ready(int parent);
