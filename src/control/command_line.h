/* What the three commands share: reading their words, and showing the outcome. */
#pragma once

#include "request.h"

#include <getopt.h>

/* The `val` of every option. One with a short form has its letter instead. */
enum flag {
    FLAG_HELP = 'h',
    FLAG_VERSION = 'V',
    FLAG_JSON = 256,
    FLAG_IO_DEADLINE,
    FLAG_DOMAIN,
    FLAG_CODE,
    FLAG_BLOCK_SIZE,
    FLAG_SHARED_DEVICE,
    FLAG_QUICK,
    FLAG_REPAIR,
    FLAG_SCHEDULER,
    FLAG_RECOVER,
    FLAG_ACCEPT_LOSS,
    FLAG_EXTRACT,
};

struct given_flag {
    int flag;
    const char *value; /* "" if it takes none */
};

struct command_line {
    GArray *flags; /* of struct given_flag, in order */
    GPtrArray *operands;
};

struct command {
    const char *name, *help;
    const char *letters;          /* as for getopt */
    const struct option *options; /* beside --help and --version */
    /* Fills `reply`. It calls misuse() for a fault in the words themselves. */
    int (*run)(const struct command_line *line, struct reply *reply, struct error *err);
    /* The exit code when it has failed. */
    int (*failure_code)(const struct command_line *line, bool misused);
};

/* Reads the words, runs the command, prints the reply or the error, and returns the exit code. */
int command_main(const struct command *command, int argc, char **argv);

/* The value that it was last given, or NULL. */
const char *flag_value(const struct command_line *line, int flag);
/* 0 when it was not given. */
int flag_io_deadline(const struct command_line *line, uint64_t *seconds, struct error *err);

enum {
    MISUSE = -4096, /* beyond every errno */
};

#define misuse(err, ...) error_set(err, MISUSE, __VA_ARGS__)
