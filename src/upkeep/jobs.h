/* Jobs: writing blocks of a group anew, where they are or elsewhere, and making its XOR row.
 * Repair, grouping, compaction and rebalancing differ only in the jobs that they ask for. */
#pragma once

#include "state.h"

struct job {
    struct group group;
    struct layout layout; /* where each block is to be */
    struct cells write;   /* blocks to write though they stay; those that move are added */
    bool forming;         /* the last row is a new XOR row, of which only the sizes are set */
    bool uneven;

    /* Set as it runs. */
    uint64_t bytes; /* about how many it reads and writes */
    struct transfer *transfer;
    struct cells lost, failed;
    struct block placed[MAX_ROWS][MAX_COLUMNS];
};

struct job_list {
    struct upkeep *upkeep;
    const struct pass *pass;
    struct roster roster;              /* a copy, which each job added is charged to */
    struct ring ring;                  /* see job_list_ring */
    uint64_t ring_full[BACKEND_SLOTS]; /* past this use of a backend, it is chosen again */
    bool compacts;                     /* its moves leave no waste that is news to compaction */
    GPtrArray *jobs;
    GHashTable *groups;
    uint64_t bytes;
    uint64_t blocks, rows; /* that were written, and that were grouped */
};

/* Locked. */
struct job_list *job_list_new(struct upkeep *upkeep, const struct pass *pass);
void job_list_release(struct job_list **list);
bool job_list_is_full(const struct job_list *list);
/* The ring for blocks of this length, as the backends will be after the jobs so far. */
const struct ring *job_list_ring(struct job_list *list, uint32_t length);

static inline const struct ring *job_ring(struct job_list *list, const struct job *job)
{
    return job_list_ring(list, longest_block(job->group.rows, job->group.count));
}

static inline bool has_room(const struct roster *roster, backend_id id, uint64_t length)
{
    return member_takes_blocks(&roster->members[id]) && roster->members[id].spare >= length;
}

/* Locked. A job that would change nothing yet; NULL if the group is gone or has a job already. */
struct job *job_load(struct job_list *list, row_id id);
void job_free(struct job *job); /* takes NULL */
/* Takes over the job. Returns false, and frees it, if it has nothing to do. */
bool job_add(struct job_list *list, struct job *job);

/* Runs the jobs, makes their blocks durable, and only then puts them in the map. It fails only if
 * writes did, and nothing was achieved. Returns STEP_WORKED otherwise. */
int job_list_run(struct job_list *list);

/* transfer.c */

/* Reads, rebuilds and ships the blocks of one job, a slice at a time. Starting only begins the
 * first reads. */
struct transfer *transfer_start(struct job_list *list, struct job *job, struct shipment *shipment);
void transfer_finish(struct transfer *transfer);

/* relayout.c and mend.c: these change the job's layout, and need no lock. */

/* Whether a layout's rows fit together with this tolerance, if all its blocks were intact. */
bool layout_is_sound(const struct roster *roster, const struct layout *layout, int tolerance);
/* Finds new homes for as many of the `leaving` blocks as it can. With `insist`, it rather moves
 * more blocks than weaken the group. */
void relayout_mend(struct job_list *list, struct job *job, const struct cells *leaving,
                   bool insist);
/* Places the XOR row of a group that is forming, and moves members that do not fit. */
bool relayout_form(struct job_list *list, struct job *job);
/* Lays the whole group along the ring, with as few moves as may be. */
bool relayout_along_ring(struct job_list *list, struct job *job);
