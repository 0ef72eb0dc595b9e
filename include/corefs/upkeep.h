/* Looking after a pool: grouping, repair, scrub, reclaiming space, and changing backends. The
 * daemon and the commands run the same code. Call everything here without the meta lock, from any
 * thread. */
#pragma once

#include "corefs/store.h"

struct upkeep;

enum pool_state {
    POOL_HEALTHY,
    POOL_DEGRADED,
    POOL_DAMAGED, /* some file has bytes that cannot be read now */
};

const char *pool_state_name(enum pool_state state);

/* What is being done. */
struct activity {
    const char *name;     /* such as "repair" or "scrub"; NULL when idle */
    const char *unit;     /* of `done` and `total`: "blocks", "rows" or "bytes" */
    uint64_t done, total; /* total is 0 when unknown */
    uint64_t bytes;       /* read and written for it */
    int64_t elapsed_ms;
};

/* Told of progress after each small step. Returning false cancels the work with -ECANCELED, which
 * is always safe. Wherever one is taken, NULL will do. */
struct progress {
    bool (*report)(void *context, const struct activity *activity);
    void *context;
};

struct backend_report {
    struct backend_record record;
    struct backend_health health;
    struct backend_text text;
    struct usage usage;
    uint64_t blocks_lost; /* that are, or belong, on it */
    bool holds_metadata;
};

struct pool_report {
    enum pool_state state;
    int tolerance;        /* 0 when damaged */
    int domain_tolerance; /* the same in failure domains; -1 when no backend has one */
    uint64_t blocks_lost, rows_ungrouped;
    bool needs_replacement; /* lost blocks have no legal place to go */
    bool repair_enabled;
    int64_t repair_delay_ms;
    char write_problem[256]; /* why users cannot write; empty if they can, or none is meant to */
    bool database_full;
    unsigned metadata_copies, metadata_copies_wanted;
    struct capacity capacity;
    struct activity activity;
    uint64_t scrub_ended; /* Unix time, 0 if never */
    uint64_t scrub_found; /* damaged blocks, by the running or else the last scrub */
    bool scrub_running;
    GArray *backends; /* of struct backend_report, replaced ones too while they hold blocks */
};

void pool_report_release(struct pool_report *report);

struct upkeep_options {
    bool background; /* work unasked, on a thread of its own; the store must `watch` */
    bool repair;     /* whether that work, and upkeep_settle, include repair and scrub */
    int64_t repair_delay_ms;
    int64_t scrub_interval_s; /* 0: never unasked */
    int64_t quiet_ms;         /* without writes, before leftover rows are grouped */
    uint64_t rate_limit;      /* bytes a second read and written in the background; 0: none */
    /* Runs on an upkeep thread when the state of the pool or of a backend has changed. */
    void (*on_change)(void *context, const struct pool_report *report);
    void *context;
};

/* The documented defaults, with `repair` and without `background`. */
struct upkeep_options upkeep_defaults(void);

struct upkeep *upkeep_new(struct store *store, const struct upkeep_options *options);
/* Stops the background work. No call may be running. */
void upkeep_free(struct upkeep *upkeep);

/* From what is known: no backend I/O. Call fleet_probe first for a fresh look. */
int upkeep_report(struct upkeep *upkeep, struct pool_report *report, struct error *err);

/* Does all work that is due and can be done, at full speed. */
int upkeep_settle(struct upkeep *upkeep, const struct progress *progress, struct error *err);
/* For a writer that found no room: frees what can be freed now, and looks at the backends' free
 * space again. Cheap when called again with nothing changed. */
void upkeep_make_room(struct upkeep *upkeep);
/* For a pool that is open read-only: notes, in memory, the blocks of missing or short segments. */
void upkeep_take_inventory(struct upkeep *upkeep);

struct check_options {
    bool quick, repair;
    enum scheduler scheduler;
};

struct check_report {
    bool recoverable;
    uint64_t blocks_checked, blocks_lost, blocks_repaired;
    uint64_t repair_blocks_read, repair_bytes_read;
    uint64_t lost_on[BACKEND_SLOTS]; /* blocks_lost for each backend */
    GPtrArray *lost_files;           /* paths, sorted */
    GPtrArray *problems;             /* faults in the metadata or its copies, in words */
    bool problems_repaired;          /* all of those */
    bool damage_remains;
};

void check_report_release(struct check_report *report);

/* corefs-fsck. Without `repair` it changes nothing. */
int upkeep_check(struct upkeep *upkeep, const struct check_options *options,
                 struct check_report *report, const struct progress *progress, struct error *err);
/* Runs or resumes a scrub to its end, and heals what it finds. */
int upkeep_scrub(struct upkeep *upkeep, const struct progress *progress, struct error *err);

/* Changing backends. `backend` is a UUID or an absolute path in any spelling; `directory` is an
 * absolute path; `domain` may be NULL. A refusal changes nothing. */

int upkeep_add(struct upkeep *upkeep, const char *directory, const char *domain, struct error *err);
int upkeep_replace(struct upkeep *upkeep, const char *backend, const char *directory,
                   struct error *err);
int upkeep_remove(struct upkeep *upkeep, const char *backend, const struct progress *progress,
                  struct error *err);
int upkeep_offline(struct upkeep *upkeep, const char *backend, struct error *err);
int upkeep_online(struct upkeep *upkeep, const char *directory, struct error *err);
/* An empty `domain` takes the tag away. */
int upkeep_set_domain(struct upkeep *upkeep, const char *backend, const char *domain,
                      struct error *err);
