/* Work under way, in words and as a bar on a terminal. */
#pragma once

#include "corefs/upkeep.h"

enum {
    REDRAW_MS = 100,
};

struct progress_line {
    int percent; /* -1 when unknown */
    char text[160];
};

/* "repair: 120 of 480 blocks, 85.0 MiB/s, 4 s left" */
struct progress_line progress_describe(const struct activity *activity);

/* These do nothing unless standard error is a terminal. */
void progress_bar_draw(const struct progress_line *line);
void progress_bar_clear(void);
