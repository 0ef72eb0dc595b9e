/* CORE's algorithms on a matrix of lost blocks: clusters, recoverability, schedules, and what a
 * layout on backends tolerates. No I/O. Every function is safe to call from any thread. */
#pragma once

#include "corefs/error.h"
#include "corefs/limits.h"

#include <stdbool.h>

/* k data blocks and n - k Reed-Solomon blocks in a row, t rows in a group (0: no groups). */
struct code {
    unsigned n, k, t;
};

/* -EINVAL, naming the bad part, unless 1 <= k < n <= MAX_COLUMNS, t < n and t <= MAX_MEMBERS. */
int code_check(struct code code, struct error *err);
/* Reads "N,K,T" and checks it. */
int code_parse(const char *text, struct code *code, struct error *err);
/* The code that mkfs picks for this many backends; false when there are too few. */
bool code_default(unsigned backends, struct code *code);
/* Bytes stored for each byte of data. */
double code_overhead(struct code code);

enum scheduler {
    SCHEDULER_OPTIMAL,
    SCHEDULER_ROW_FIRST,
    SCHEDULER_COLUMN_FIRST,
    SCHEDULER_RGS,
};

#define SCHEDULER_COUNT (SCHEDULER_RGS + 1)

int scheduler_parse(const char *name, enum scheduler *scheduler, struct error *err);
const char *scheduler_name(enum scheduler scheduler);

/* A set of blocks of one matrix. */
struct cells {
    column_set row[MAX_ROWS];
};

unsigned cells_count(const struct cells *cells);

/* The failure matrix. With one row there are no column repairs; with more, the blocks of each
 * column XOR to zero, and a column repair costs rows - 1. A row repair costs k. */
struct matrix {
    unsigned n, k, rows;
    struct cells lost;
};

/* Splits the losses into clusters that share no row and no column; returns how many. */
unsigned plan_clusters(const struct matrix *matrix, struct cells clusters[MAX_ROWS]);

/* Whether every lost block can be rebuilt. `stuck`, unless NULL, gets those that cannot. */
bool plan_recoverable(const struct matrix *matrix, struct cells *stuck);

enum step_kind {
    STEP_ROW,
    STEP_COLUMN,
};

struct step {
    enum step_kind kind;
    unsigned row;       /* where the rebuilt blocks land */
    column_set targets; /* the blocks that it rebuilds: one, for a column repair */
    column_set sources; /* a row repair's k blocks; a column repair uses all other rows */
};

enum {
    MAX_STEPS = MAX_ROWS + MAX_COLUMNS,
};

/* Steps in an order in which each one's sources are intact or already rebuilt. No read waits for a
 * step, so the reads of all clusters can be issued at once. */
struct schedule {
    unsigned count;
    struct step steps[MAX_STEPS];
    unsigned cost;      /* the paper's: every step pays for all its sources */
    struct cells reads; /* the intact blocks to fetch, each once */
    struct cells stuck; /* wanted blocks that nothing can rebuild */
};

/* Rebuilds all that can be rebuilt. */
void plan_repair(const struct matrix *matrix, enum scheduler scheduler, struct schedule *schedule);

/* Obtains the `wanted` blocks, lost or not, with few fetches, and rebuilds only what leads to them.
 * `held` blocks are in memory already: they are never lost, cost nothing and are not in `reads`.
 * Wanted blocks that are intact are in `reads`, and so are free as sources. When every lost block
 * is wanted and no other, and none is held, the steps are those of plan_repair. The paper's three
 * schedulers can only repair everything, so `scheduler` has no say in any other `wanted`. */
void plan_fetch(const struct matrix *matrix, enum scheduler scheduler, const struct cells *wanted,
                const struct cells *held, struct schedule *schedule);

/* Where the blocks of a matrix live, and which are lost already. */
struct layout {
    struct matrix matrix;
    backend_id home[MAX_ROWS][MAX_COLUMNS];
};

/* No row and no column has two blocks on one backend. */
bool layout_is_legal(const struct layout *layout);

/* How many more backends, whichever they are, can be lost with every block still recoverable: at
 * most `ceiling`, and -1 if some block is beyond recovery now. With `domain`, which maps each
 * backend to its failure domain, it counts domains. Where the exact search would take too long the
 * answer is a lower bound. Answers are remembered, so asking again is cheap. */
int layout_tolerance(const struct layout *layout, const uint8_t *domain, int ceiling);
