/* Seeded random failures, the binomial distribution, and running means. */
#pragma once

#include "corefs/plan.h"

#include <glib.h>

/* The draws for one point of a study. They depend on the seed and the point alone, so a point
 * comes out the same whatever else the run holds. Free them with g_rand_free. */
GRand *chance_stream(uint64_t seed, double point);

/* Each replaces the losses of the matrix. */
void lose_exactly(GRand *draws, unsigned count, struct matrix *matrix);
void lose_each_with(GRand *draws, double p, struct matrix *matrix);

/* The chances that exactly i, and that more than i, of n blocks are lost, each with chance p. */
double binomial(unsigned n, double p, unsigned i);
double binomial_above(unsigned n, double p, unsigned i);

/* -log10 of a chance of loss: 3 for a resilience of 0.999. */
double nines(double loss);

struct tally {
    uint64_t count;
    double sum, squares;
};

void tally_add(struct tally *tally, double value);
/* Both are NAN for an empty tally. */
double tally_mean(const struct tally *tally);
double tally_deviation(const struct tally *tally);
