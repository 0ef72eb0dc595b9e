/* Calls that may hang, on a path that belongs to no fleet and so has no threads of its own. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Runs `work` on another thread, with a copy of `data`, and copies that back. After `patience_ms`
 * it returns false and leaves the thread behind, so the data must hold no pointers. */
bool errand_run(void (*work)(void *data), void *data, size_t size, int64_t patience_ms);
