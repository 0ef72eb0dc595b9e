/* What the files of the upkeep layer share.
 *
 * Work is done in short steps, and a step holds the turn. Nothing else moves a block, or makes or
 * removes a group or removes a row, so a group that a step has loaded stays as it is while the step
 * waits on backends; only its references and its marks of damage may change. */
#pragma once

#include "corefs/blocks.h"
#include "corefs/id_set.h"
#include "corefs/upkeep.h"

/* In order of priority. */
enum task {
    TASK_COPIES,
    TASK_INVENTORY,
    TASK_REPAIR,
    TASK_REAP,
    TASK_RELEASE,
    TASK_RETIRE,
    TASK_TIDY,
    TASK_GROUP,
    TASK_COMPACT,
    TASK_RELAY,
    TASK_REBALANCE,
    TASK_SCRUB,
    TASKS,
};

#define TASK_BIT(task) (1U << (task))
#define ALL_TASKS (TASK_BIT(TASKS) - 1)

/* How one caller wants the work done. */
struct pass {
    unsigned tasks;
    int64_t repair_delay_ms;
    enum scheduler scheduler;
    uint64_t step_bytes; /* about how much a step may read and write */
    bool long_steps;     /* jobs may take more than that: as much as a second has lately moved */
    bool unasked;
    bool quiet;    /* no more partners are expected for loose rows */
    bool thorough; /* even a short log is folded into a snapshot */
    bool tight;    /* a writer is waiting for room */
    struct error *err;
};

/* What a step returns, unless it fails. */
enum {
    STEP_IDLE,
    STEP_WORKED,
    STEP_ENDED, /* a sweep, of work that users can keep on making: the later tasks go first now */
};

/* One pass of a task over its work. Another starts only when something has changed, so that work
 * which cannot be done is not tried for ever. */
struct sweep {
    bool running;
    uint64_t seen;
};

struct shape_work {
    shape_id shape;
    int tolerance;
    bool hopeless; /* some of its blocks are beyond the planner */
};

struct repair_state {
    struct sweep sweep;
    uint64_t backends_seen;
    int64_t surveyed_at, next_due;
    GArray *queue; /* of struct shape_work, the most urgent last */
    row_id after;
    GHashTable *tried; /* hopeless shapes, since the backends last changed */
};

enum scope {
    SCOPE_FILES,     /* different files of one directory */
    SCOPE_DIRECTORY, /* one directory, and so a row's own file */
    SCOPE_CLASS,
    SCOPE_LEFTOVERS,
};

struct grouping_state {
    struct sweep sweep;
    enum scope scope;
    struct loose_key key;
    uint64_t redealt; /* what was new when uneven groups were last looked at */
    bool has_redealt; /* in this sweep */
};

/* Segments that a task goes through, row by row. */
struct segment_queue {
    GArray *segments;
    row_id after;
};

static inline struct segment segment_queue_top(const struct segment_queue *queue)
{
    return g_array_index(queue->segments, struct segment, queue->segments->len - 1);
}

/* Locked. The next rows with a block in the top segment; when it has none, the segment is taken
 * off. The caller moves `after` on. */
static inline GArray *segment_queue_next(struct meta *meta, struct segment_queue *queue,
                                         size_t limit)
{
    GArray *ids = rows_in_segment(meta, segment_queue_top(queue).id, queue->after, limit);
    if (ids->len == 0) {
        g_array_set_size(queue->segments, queue->segments->len - 1);
        queue->after.value = 0;
    }
    return ids;
}

struct upkeep {
    struct store *store;
    struct meta *meta;
    struct fleet *fleet;
    struct upkeep_options options;
    struct code code;

    pthread_mutex_t change_lock; /* for changes of backends; taken after the turn */

    /* The bell's lock guards this part, and no other lock is taken under it. */
    pthread_mutex_t lock;
    pthread_cond_t bell;
    uint64_t rings;
    unsigned listeners; /* threads that wait for a ring */
    uint64_t next_ticket, serving;
    unsigned checks; /* under way: groups formed or dissolved might be seen twice, or missed */
    unsigned commanded[TASKS]; /* by how many commands; the background leaves those alone */
    bool cancelled;
    struct activity activity;
    pthread_t worker, watcher;

    /* The turn guards the rest. */
    struct activity activities[TASKS], *current;
    int64_t started[TASKS];
    uint64_t bytes;    /* read and written, by all tasks */
    uint64_t found;    /* blocks that they found damaged */
    uint64_t moved;    /* rises when blocks are written anew, other than by compaction */
    uint64_t freed;    /* rises when segments are removed */
    uint64_t loosened; /* rises when upkeep leaves rows without a group */
    uint64_t demands;  /* rises when a command wants everything looked at again */
    uint64_t job_rate; /* bytes a second, in the last full step of jobs */
    uint64_t room_seen;
    int64_t room_made_at;

    struct repair_state repair;
    struct grouping_state grouping;
    struct sweep reaping, compacting;
    row_id reaped;
    struct segment_queue condemned, suspicious;
    segment_id horizon; /* compaction leaves alone what it has written itself */
    GHashTable *compacted;
    uint64_t inventoried[BACKEND_SLOTS]; /* each backend's arrivals, at its last inventory */
    bool tidying;                        /* past the worn rows, and at: */
    inode_id tidy_file;
    uint64_t tidy_offset;
    uint64_t relay_seen;
    shape_id relay_shape;
    row_id relay_after;
};

/* turns.c */

void turn_take(struct upkeep *upkeep);
void turn_give(struct upkeep *upkeep);
void upkeep_ring(void *upkeep);
uint64_t upkeep_rings(struct upkeep *upkeep);
/* Until the deadline or a cancel; with `rings`, also until the bell has rung since that count. */
void upkeep_sleep(struct upkeep *upkeep, int64_t deadline, const uint64_t *rings);
bool upkeep_is_cancelled(struct upkeep *upkeep);

/* steps.c */

/* Whether commits can be made at all. If not, store_write_problem says why. */
bool upkeep_may_write(struct upkeep *upkeep);
/* Locked. Changes whenever the map or a backend does. */
uint64_t world_version(struct upkeep *upkeep);
/* Whether the sweep is to start now. */
bool sweep_starts(struct sweep *sweep, uint64_t version);

struct step_result {
    int rc;
    enum task task;
    bool held;        /* some task had to wait for a check */
    uint64_t bytes;   /* read and written */
    int64_t next_due; /* when work falls due by time alone */
};

/* Takes the turn for one step of the first task that has work. */
struct step_result run_step(struct upkeep *upkeep, const struct pass *pass);
/* Gives up the meta lock. `result` unless the database has failed. */
int step_end(struct upkeep *upkeep, const struct pass *pass, int result);

/* passes.c */

struct pass command_pass(struct upkeep *upkeep, unsigned wanted, struct error *err);
/* Counts a command in, or with -1 out, that runs these tasks in its own way. */
void command_tasks(struct upkeep *upkeep, unsigned wanted, int change);
/* Runs the pass until no work is left, and commits. A task that fails does not stop the others. */
int run_pass(struct upkeep *upkeep, struct pass pass, const struct progress *progress);
/* -ECANCELED if the work is to stop. */
int report_progress(struct upkeep *upkeep, const struct progress *progress,
                    const struct activity *activity, struct error *err);

/* The tasks. */

int copies_step(struct upkeep *upkeep, const struct pass *pass);
int inventory_step(struct upkeep *upkeep, const struct pass *pass);
int repair_step(struct upkeep *upkeep, const struct pass *pass);
int reap_step(struct upkeep *upkeep, const struct pass *pass);
int release_step(struct upkeep *upkeep, const struct pass *pass);
int retire_step(struct upkeep *upkeep, const struct pass *pass);
int tidy_step(struct upkeep *upkeep, const struct pass *pass);
int grouping_step(struct upkeep *upkeep, const struct pass *pass);
int compact_step(struct upkeep *upkeep, const struct pass *pass);
int relay_step(struct upkeep *upkeep, const struct pass *pass);
int rebalance_step(struct upkeep *upkeep, const struct pass *pass);
int scrub_step(struct upkeep *upkeep, const struct pass *pass);

/* background.c */

void background_start(struct upkeep *upkeep);

/* watcher.c */

void *watch_state(void *upkeep);

/* scrub.c */

/* Locked. Starts a scrub, unless one is under way. */
void scrub_begin(struct upkeep *upkeep);

/* rebalance.c */

/* Locked. Starts rebalancing if the backend holds far less than its share. */
void rebalance_if_short(struct upkeep *upkeep, backend_id id);

/* reap.c */

/* Dissolves the group and removes its dead members, if the others can stand alone. Needs the turn.
 */
bool dissolve(struct upkeep *upkeep, const struct pass *pass, row_id id);

/* inventory.c */

/* The size of a segment in what io_list gave; 0 if it is not there. */
uint64_t listed_size(const GArray *listing, segment_id segment);

/* release.c */

/* Removes the files of segments that the map no longer has, once that is durable. */
int remove_segment_files(struct upkeep *upkeep, const GArray *segments, struct error *err);

/* probe.c: reading blocks to learn their state. These record nothing. */

struct findings {
    struct cells bad, stuck;
};

struct findings probe_blocks(struct upkeep *upkeep, const struct row *rows, unsigned count,
                             const struct cells *wanted, enum gather_mode mode);
/* Records the damage, and counts what was not known. */
void record_findings(struct upkeep *upkeep, const struct row *rows, unsigned count,
                     const struct cells *bad);
struct cells all_cells(const struct group *group);
uint32_t longest_block(const struct row *rows, unsigned count);
/* Locked. The blocks that cannot be read now. */
struct cells group_unreadable(struct upkeep *upkeep, const struct group *group);
/* Those of the lost blocks that no schedule reaches. */
struct cells group_stuck(const struct group *group, const struct cells *lost);
/* Locked. Whether some file has bytes in these blocks. Adds such files' ids to `files`, unless
 * NULL. */
bool cells_hold_data(struct meta *meta, const struct group *group, const struct cells *cells,
                     GHashTable *files);

/* report.c */

unsigned copies_wanted(const struct roster *roster);

static inline row_id id_at(const GArray *ids, guint index)
{
    return g_array_index(ids, row_id, index);
}
