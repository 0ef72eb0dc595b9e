/* The chance of losing data when each block is lost with chance p: one less the static resilience.
 * It is worked out directly, as 1 - resilience would round to 0. */
#pragma once

#include "scheme.h"

#include <glib.h>

double loss_rs(struct code code, double p);
double loss_lrc(struct code code, double p);
/* The chance that more than m columns have two losses or more. No group is lost otherwise. */
double loss_core_bound(struct code code, double p);

/* The same two as the paper prints them, which is wrong. */
double loss_lrc_as_printed(struct code code, double p);
double loss_core_bound_as_printed(struct code code, double p);

/* How many random matrices met each fate. */
struct fates {
    uint64_t object_lost;
    uint64_t group_lost; /* CORE only, as is the next */
    uint64_t beyond_bound;
};

struct fates loss_simulate(const struct scheme *scheme, double p, uint64_t trials, GRand *draws);
/* Draws only CORE matrices that are beyond the bound, to measure losses too rare for the above. */
struct fates loss_simulate_beyond_bound(struct code code, double p, uint64_t trials, GRand *draws);
