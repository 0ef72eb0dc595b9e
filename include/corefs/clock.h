/* Monotonic time in milliseconds, and waiting on it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define NEVER INT64_MAX

int64_t clock_ms(void);

/* A condition variable for cond_wait_until. */
void cond_init(pthread_cond_t *cond);
/* False once clock_ms() has reached `deadline`, which may be NEVER. */
bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline);

/* Starts a named thread with all signals blocked. Aborts if it cannot, as running out of memory
 * does: a crash is always safe for a pool. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);
