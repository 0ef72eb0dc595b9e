/* What a command asks of an open pool, the bytes that carry the question, and the reply. No I/O. */
#pragma once

#include "corefs/plan.h"

#include <glib.h>

enum operation {
    OP_MOUNTPOINT,
    OP_STATUS,
    OP_METRICS,
    OP_MAP,
    OP_SETTLE,
    OP_SCRUB,
    OP_ADD,
    OP_REPLACE,
    OP_REMOVE,
    OP_OFFLINE,
    OP_ONLINE,
    OP_DOMAIN,
    OP_CHECK,
    OP_REPAIR,
    OP_EXTRACT,
    OPERATIONS,
};

enum trait {
    TAKES_PATH = 1 << 0,
    TAKES_BACKEND = 1 << 1,
    TAKES_DIRECTORY = 1 << 2,
    WRITES = 1 << 3,  /* it needs a writable store */
    FLUSHES = 1 << 4, /* it must see what the filesystem has buffered */
    GLANCE = 1 << 5,  /* it is short, and may run beside another command */
    ONCE = 1 << 6,    /* it must not be tried again unasked if its outcome is unknown */
};

const char *operation_name(enum operation operation);
bool operation_has(enum operation operation, enum trait trait);

/* The strings are borrowed, and NULL where they do not apply. */
struct request {
    enum operation operation;
    bool json, quick;
    bool at_boot; /* a check that passes as long as every file is readable */
    enum scheduler scheduler;
    const char *path;      /* within the filesystem */
    const char *backend;   /* a UUID or an absolute path */
    const char *directory; /* absolute */
    const char *domain;
};

GString *request_encode(const struct request *request);
/* Takes any bytes. The strings of `request` point into `bytes`. */
int request_parse(const char *bytes, size_t length, struct request *request, struct error *err);

/* The exit codes of fsck(8). */
enum {
    FSCK_CLEAN = 0,
    FSCK_REPAIRED = 1,
    FSCK_DAMAGED = 4,
    FSCK_FAILED = 8,
    FSCK_USAGE = 16,
};

/* Both texts are ready to be shown. */
struct reply {
    int exit_code;
    GString *output, *warnings;
};

struct reply reply_new(void);
void reply_clear(struct reply *reply);
void reply_release(struct reply *reply);
