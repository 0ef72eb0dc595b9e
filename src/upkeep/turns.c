/* The turn, which each step holds, and the bell that wakes those who wait for work. */
#include "state.h"

#include "corefs/clock.h"

/* By ticket, so that a command gets in between two steps of a long task. */
void turn_take(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const uint64_t ticket = upkeep->next_ticket++;
    while (upkeep->serving != ticket)
        pthread_cond_wait(&upkeep->bell, &upkeep->lock);
    pthread_mutex_unlock(&upkeep->lock);
}

void turn_give(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    if (++upkeep->serving != upkeep->next_ticket)
        pthread_cond_broadcast(&upkeep->bell);
    pthread_mutex_unlock(&upkeep->lock);
}

void upkeep_ring(void *upkeep)
{
    struct upkeep *rung = upkeep;
    pthread_mutex_lock(&rung->lock);
    rung->rings++;
    if (rung->listeners > 0)
        pthread_cond_broadcast(&rung->bell);
    pthread_mutex_unlock(&rung->lock);
}

uint64_t upkeep_rings(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const uint64_t rings = upkeep->rings;
    pthread_mutex_unlock(&upkeep->lock);
    return rings;
}

void upkeep_sleep(struct upkeep *upkeep, int64_t deadline, const uint64_t *rings)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->listeners += rings != NULL;
    while (!upkeep->cancelled && !(rings && *rings != upkeep->rings) &&
           cond_wait_until(&upkeep->bell, &upkeep->lock, deadline))
        ;
    upkeep->listeners -= rings != NULL;
    pthread_mutex_unlock(&upkeep->lock);
}

bool upkeep_is_cancelled(struct upkeep *upkeep)
{
    pthread_mutex_lock(&upkeep->lock);
    const bool cancelled = upkeep->cancelled;
    pthread_mutex_unlock(&upkeep->lock);
    return cancelled;
}
