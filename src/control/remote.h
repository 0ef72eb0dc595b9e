/* The client's side of the control socket. */
#pragma once

#include "request.h"

/* Has the holder of the lock answer the request. `pool` is a descriptor of the directory. -EAGAIN
 * means that nobody did, and that it is safe to try again. */
int remote_ask(int pool, const struct request *request, struct reply *reply, struct error *err);
