/* Getting a request answered, whether or not the pool is mounted. */
#pragma once

#include "request.h"

/* Asks the daemon, or else opens the pool. `io_deadline_s` applies only then; 0 is the default. */
int client_run(const char *pool, const struct request *request, uint64_t io_deadline_s,
               struct reply *reply, struct error *err);
