/* What making a pool and recovering one share: the POOL directory, and a database's first commit.
 */
#pragma once

#include "state.h"

/* Makes it, closed to other users, if it is not there. Adds each directory made to `made`. */
int pool_directory_make(const char *pool, GPtrArray *made, struct error *err);
void pool_directory_unmake(const GPtrArray *made);
/* Makes its entries durable, and its own entry too. */
int pool_directory_sync(const char *pool, struct error *err);

/* Opens the backends that `meta` lists, commits its changes to them, and closes it all. */
int commit_and_close(struct meta *meta, int64_t io_deadline_ms, struct error *err);
