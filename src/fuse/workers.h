/* The threads that serve a session. Unlike libfuse's own loop they are never cancelled, answer
 * every request that they have read, and leave most of the work to a few whose caches are warm. */
#pragma once

#include "libfuse.h"

struct workers;

/* Starts threads as they are needed, up to `limit`. When the kernel ends the session, they send
 * SIGTERM to the process. */
struct workers *workers_start(struct fuse_session *session, unsigned limit);
/* Waits for the requests that are being served, and frees `workers`. */
void workers_stop(struct workers *workers);
