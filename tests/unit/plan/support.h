/* Seeded matrices, and a slow, plain model of recovery to hold the planner to. */
#pragma once

#include "corefs/plan.h"

#include <criterion/criterion.h>
#include <glib.h>

/* Seeds the draws from COREFS_SEED, or with 1. */
void seed_draws(void);
/* A number from `low` to `high`. */
unsigned draw(unsigned low, unsigned high);
/* `count` different blocks of the matrix, or all that it has. */
struct cells draw_cells(const struct matrix *matrix, unsigned count);
/* Any shape up to these sizes, with any number of losses that leaves a fair chance. */
struct matrix draw_matrix(unsigned max_n, unsigned max_rows);

/* The matrix and the seed that replays it, for a failure message. */
const char *describe(const struct matrix *matrix);
#define CHECK(matrix, condition)                                                                   \
    do {                                                                                           \
        if (!(condition))                                                                          \
            cr_assert_fail("%s: %s", #condition, describe(matrix));                                \
    } while (0)

bool cells_equal(const struct cells *a, const struct cells *b);
unsigned losses_in_column(const struct matrix *matrix, unsigned column);
/* What is left after repairing, one block or row at a time, until nothing more can be. */
struct cells model_stuck(const struct matrix *matrix);
/* Runs the schedule on a model of memory: each step finds its sources there, no block arrives
 * twice or for nothing, the cost adds up, and each wanted block arrives unless it is stuck. */
void check_schedule(const struct matrix *matrix, const struct cells *wanted,
                    const struct cells *held, const struct schedule *schedule);

extern const struct matrix STEP_PATTERN, PLUS_PATTERN;
extern const struct cells NOTHING;
