/* The thread that tells of changes in the state of the pool. It does no backend I/O, so news of a
 * sick backend does not wait behind the work that the backend is holding up. */
#include "state.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <string.h>

enum {
    CALM_MS = 200, /* changes that come together are told together */
};

struct news {
    enum pool_state state;
    enum backend_state unwell[BACKEND_SLOTS]; /* absent for one that is online */
};

static void tell(struct upkeep *upkeep, struct news *known)
{
    AUTO(pool_report_release) struct pool_report report = {0};
    struct news news = {0};
    if (upkeep_report(upkeep, &report, NULL) < 0)
        return;
    news.state = report.state;
    for (guint i = 0; i < report.backends->len; i++) {
        const struct backend_report *backend =
            &g_array_index(report.backends, struct backend_report, i);
        if (backend->health.state != BACKEND_ONLINE)
            news.unwell[backend->record.id] = backend->health.state;
    }
    if (news.state != known->state)
        log_event(news.state == POOL_HEALTHY ? LEVEL_INFO : LEVEL_WARNING, "the pool is %s",
                  pool_state_name(news.state));
    if (memcmp(&news, known, sizeof news) != 0 && upkeep->options.on_change)
        upkeep->options.on_change(upkeep->options.context, &report);
    *known = news;
}

/* A healthy pool can only stop being so through one of these. */
static uint64_t trouble_version(struct upkeep *upkeep)
{
    struct journal_health journal;
    meta_lock(upkeep->meta);
    journal_health(store_journal(upkeep->store), &journal);
    const uint64_t version = 1 + fleet_version(upkeep->fleet) + shapes_loss_version(upkeep->meta) +
                             backends_version(upkeep->meta) + meta_is_full(upkeep->meta);
    (void)meta_unlock(upkeep->meta, NULL);
    return version * BACKEND_SLOTS + journal.copies;
}

void *watch_state(void *upkeep)
{
    struct upkeep *watched = upkeep;
    struct news known = {.state = POOL_HEALTHY};
    uint64_t seen = 0;
    while (!upkeep_is_cancelled(watched)) {
        const uint64_t rings = upkeep_rings(watched);
        const int64_t began = clock_ms();
        const uint64_t version = trouble_version(watched);
        if (version != seen || known.state != POOL_HEALTHY)
            tell(watched, &known);
        seen = version;
        const int64_t calm = CALM_MS + 10 * (clock_ms() - began);
        upkeep_sleep(watched, NEVER, &rings);
        upkeep_sleep(watched, clock_ms() + calm, NULL);
    }
    return NULL;
}
