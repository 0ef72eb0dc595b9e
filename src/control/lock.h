/* More ways to the lock of control.h, for the commands. */
#pragma once

#include "request.h"

#include "corefs/control.h"

/* Waits until the holder of the lock has answered the request, which leaves `lock` NULL, or until
 * the lock is taken. */
int pool_lock_take_or_ask(const char *pool, const struct request *request, struct reply *reply,
                          struct pool_lock **lock, struct error *err);
/* As pool_lock_take, for a directory that need not hold a database. */
int pool_lock_take_bare(const char *pool, struct pool_lock **lock, struct error *err);
