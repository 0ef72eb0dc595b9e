/* The search for the fewest failure domains whose loss leaves a block beyond recovery. */
#pragma once

#include "corefs/plan.h"

/* A layout with its domains numbered in order of appearance, so that layouts which differ only in
 * the names of their backends are equal, byte for byte. */
struct placement {
    struct matrix matrix;
    int ceiling;
    unsigned domains;
    uint8_t domain[MAX_ROWS][MAX_COLUMNS]; /* 0 for a lost block */
};

/* layout_tolerance of a recoverable placement, with a ceiling above 0, and with no memo. */
int tolerance_search(const struct placement *placement);
