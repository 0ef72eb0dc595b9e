/* Decides which backends are to hold the metadata, and when a new snapshot is worth writing. */
#include "copies.h"

#include "corefs/clock.h"

enum {
    RETRY_MS = 10 * 1000,
    MAX_LOG_FILES = 64,
    SHORTEST_DUE_LOG = 64 << 10,
    LONGEST_FREE_LOG = 8 << 20, /* a log may reach this size, however small the snapshot */
};

struct candidate {
    const struct backend_record *record;
    uint64_t free;
    bool holds, has_room;
    unsigned neighbours; /* chosen already, in its failure domain */
};

static bool is_better(const struct candidate *a, const struct candidate *b)
{
    const bool a_stays = a->record->role == ROLE_ACTIVE;
    if (a_stays != (b->record->role == ROLE_ACTIVE))
        return a_stays;
    if (a->has_room != b->has_room)
        return a->has_room;
    if (a->neighbours != b->neighbours)
        return a->neighbours < b->neighbours;
    return a->holds != b->holds ? a->holds : a->free > b->free;
}

/* A backend that is on its way out, or that has no room, is chosen only to reach the floor. */
struct backend_set choose_holders(const struct journal *journal, bool mind_room)
{
    g_autoptr(GArray) records = backends_list(journal->meta);
    const struct backend_set holders = journal_unbroken(journal, &journal->holders);
    struct candidate candidates[BACKEND_SLOTS];
    unsigned count = 0;
    for (guint i = 0; i < records->len; i++) {
        const struct backend_record *record = &g_array_index(records, struct backend_record, i);
        const struct backend_health health = fleet_health(journal->fleet, record->id);
        const bool holds = backend_set_has(&holders, record->id);
        const bool has_room = (holds && !mind_room) ||
                              health.free > journal->base_bytes + journal->log_bytes / 4 + 64 * KIB;
        if (health.state == BACKEND_ONLINE)
            candidates[count++] = (struct candidate){record, health.free, holds, has_room, 0};
    }

    const struct code code = journal->meta->settings.code;
    struct backend_set chosen = {0};
    for (unsigned taken = 0; taken < code.n - code.k + 2 && count > 0;) {
        unsigned best = 0;
        for (unsigned i = 1; i < count; i++)
            best = is_better(&candidates[i], &candidates[best]) ? i : best;
        const struct backend_record *record = candidates[best].record;
        if (record->role != ROLE_ACTIVE && taken >= journal_floor(journal))
            break;
        const bool fits = candidates[best].has_room || candidates[best].holds;
        candidates[best] = candidates[--count];
        if (!fits && taken >= journal_floor(journal))
            continue;
        backend_set_put(&chosen, record->id, true);
        taken++;
        for (unsigned i = 0; i < count && *record->domain; i++)
            candidates[i].neighbours += strcmp(candidates[i].record->domain, record->domain) == 0;
    }
    return chosen;
}

static bool log_is_long(const struct journal *journal, const struct backend_set *holders, bool tidy)
{
    uint64_t allowed = tidy ? SHORTEST_DUE_LOG : LONGEST_FREE_LOG;
    EACH_BACKEND(id)
        if (backend_set_has(holders, id))
            allowed = MIN(allowed, fleet_health(journal->fleet, id).size / 128);
    allowed = MAX(MAX(allowed, SHORTEST_DUE_LOG), journal->base_bytes / (tidy ? 4 : 1));
    return journal->log_bytes > allowed ||
           journal->log_files > MAX_LOG_FILES + journal->base_bytes / MIB;
}

bool snapshot_must_wait(const struct journal *journal)
{
    return journal->snapshot_failed_at && clock_ms() < journal->snapshot_failed_at + RETRY_MS;
}

bool snapshot_would_add(const struct journal *journal)
{
    const struct backend_set chosen = choose_holders(journal, true);
    return backend_set_count(&chosen) > backend_set_count(&journal->holders);
}

/* Whether these were chosen a moment ago, and not all of them took the copy. */
static bool is_in_vain(const struct journal *journal, const struct backend_set *chosen)
{
    return clock_ms() < journal->fell_short_at + RETRY_MS &&
           memcmp(chosen, &journal->fell_short, sizeof *chosen) == 0;
}

/* How good a set of holders is: by how many stay in the pool, then by how few are leaving, and
 * then by how few pairs share a failure domain. */
static int64_t merit(const struct journal *journal, const struct backend_set *set)
{
    g_autoptr(GArray) records = backends_list(journal->meta);
    const struct backend_record *all = &g_array_index(records, struct backend_record, 0);
    int64_t staying = 0, others = 0, pairs = 0;
    for (guint i = 0; i < records->len; i++) {
        if (!backend_set_has(set, all[i].id))
            continue;
        const bool stays = all[i].role == ROLE_ACTIVE &&
                           fleet_health(journal->fleet, all[i].id).state == BACKEND_ONLINE;
        staying += stays;
        others += !stays;
        for (guint j = 0; j < i && *all[i].domain; j++)
            pairs += backend_set_has(set, all[j].id) && strcmp(all[j].domain, all[i].domain) == 0;
    }
    return (staying * BACKEND_SLOTS - others) * BACKEND_SLOTS * BACKEND_SLOTS - pairs;
}

/* A holder with no room for a second copy gives up its place, and so gains the room to take
 * another's. Two such in different domains would take turns for ever. */
static bool is_mere_trade(const struct journal *journal, const struct backend_set *holders)
{
    const struct backend_set next = choose_holders(journal, true);
    return backend_set_count(&next) == backend_set_count(holders) &&
           merit(journal, &next) <= merit(journal, holders);
}

bool journal_snapshot_is_due(struct journal *journal, bool tidy)
{
    meta_lock(journal->meta);
    const struct backend_set holders = journal_unbroken(journal, &journal->holders);
    const struct backend_set chosen = choose_holders(journal, false);
    const bool due = journal->writable && !meta_is_full(journal->meta) &&
                     backend_set_count(&chosen) >= journal_floor(journal) &&
                     ((memcmp(&chosen, &holders, sizeof chosen) != 0 &&
                       !is_in_vain(journal, &chosen) && !is_mere_trade(journal, &holders)) ||
                      log_is_long(journal, &holders, tidy));
    return meta_unlock(journal->meta, NULL) == 0 && due;
}
