/* The options of corefs-sim. */
#pragma once

#include "corefs/plan.h"

#include <stdio.h>

enum option_id {
    OPTION_CODE,
    OPTION_LOST,
    OPTION_SCHEDULER,
    OPTION_JSON,
    OPTION_LRC,
    OPTION_P,
    OPTION_STRETCH,
    OPTION_K,
    OPTION_FAILURES,
    OPTION_DISKS,
    OPTION_SIZE,
    OPTION_TRIALS,
    OPTION_SEED,
    OPTION_CSV,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT,
};

/* A command line that has been split up, but not yet understood. */
struct words {
    const char *command;
    const char *option[OPTION_COUNT]; /* NULL if absent, and "" for a flag */
};

int words_split(int argc, char **argv, struct words *words, struct error *err);

struct number_list {
    unsigned count;
    double at[MAX_ROWS * MAX_COLUMNS + 1];
};

struct options {
    struct code code, lrc;
    bool has_code;
    struct cells lost;
    enum scheduler scheduler;
    struct number_list p, stretch, k, failures;
    uint64_t disks, size, trials, seed;
    bool json, csv;
};

int options_read(const struct words *words, struct options *options, struct error *err);

const char *option_name(enum option_id id);
/* The option's line of the help. `fallback` may be NULL. */
void option_describe(enum option_id id, const char *fallback);
