/* Answering a request. The daemon and a command that has opened the pool itself both come here, so
 * that the reply is the same either way. */
#pragma once

#include "request.h"

#include "corefs/control.h"

struct call {
    const struct control_target *target;
    const struct request *request;
    const struct progress *progress;
    struct reply *reply;
};

int answer(const struct call *call, struct error *err);

/* The answers that have a file of their own. */
int answer_map(const struct call *call, struct error *err);
int answer_check(const struct call *call, struct error *err);
int answer_extract(const struct call *call, struct error *err);
