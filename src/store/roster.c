/* Keeps the roster: the backends' records, health and space, in one place and cheap to ask. */
#include "state.h"

#include "corefs/clock.h"

#include <string.h>

enum {
    ROSTER_LIFE_MS = 20,
};

static void load_records(struct store *store)
{
    struct roster *roster = &store->roster;
    g_autoptr(GArray) records = backends_list(store->meta);
    *roster = (struct roster){.code = meta_settings(store->meta)->code, .count = records->len};
    for (guint i = 0; i < records->len; i++) {
        const struct backend_record *record = &g_array_index(records, struct backend_record, i);
        roster->ids[i] = roster->domain[record->id] = record->id;
        roster->members[record->id] =
            (struct member){.listed = true, .role = record->role, .heir = record->heir};
        roster->has_domains |= *record->domain != '\0';
        for (guint j = 0; j < i && *record->domain; j++)
            if (strcmp(g_array_index(records, struct backend_record, j).domain, record->domain) ==
                0)
                roster->domain[record->id] = roster->domain[roster->ids[j]];
    }
    store->backends_version = backends_version(store->meta);
}

static uint64_t less(uint64_t have, uint64_t taken)
{
    return have - MIN(have, taken);
}

/* Every backend keeps room for a metadata copy to be written beside the one it may have. Users
 * leave a reserve on top of that, so that a full pool can still be compacted and repaired. */
const struct roster *store_fresh_roster(struct store *store)
{
    struct roster *roster = &store->roster;
    if (roster->count == 0 || store->backends_version != backends_version(store->meta))
        load_records(store);
    store->fleet_version = fleet_version(store->fleet);
    store->roster_at = clock_ms();

    struct journal_health journal;
    journal_health(store->journal, &journal);
    for (unsigned i = 0; i < roster->count; i++) {
        const backend_id id = roster->ids[i];
        struct member *member = &roster->members[id];
        member->health = fleet_health(store->fleet, id);
        member->usage = backend_usage(store->meta, id);
        member->unwritten = store->unwritten[id];
        const uint64_t size = member->health.size;
        const uint64_t for_metadata =
            2 * journal.snapshot_bytes + CLAMP(size / 64, 128 * KIB, 64 * MIB);
        member->spare = less(member->health.free, for_metadata);
        member->room = less(member->spare, CLAMP(size / 32, 512 * KIB, 4 * GIB));
    }
    space_measure(store);
    return roster;
}

const struct roster *store_roster(struct store *store)
{
    const bool fresh = store->roster_at && clock_ms() < store->roster_at + ROSTER_LIFE_MS &&
                       store->backends_version == backends_version(store->meta) &&
                       store->fleet_version == fleet_version(store->fleet);
    return fresh ? &store->roster : store_fresh_roster(store);
}

uint64_t member_capacity(const struct member *member)
{
    return member->usage.size + less(member->room, member->unwritten) + 1;
}

double member_fill(const struct member *member)
{
    return (double)member->usage.live / (double)member_capacity(member);
}

backend_id roster_heir(const struct roster *roster, backend_id id)
{
    for (unsigned hops = 0; hops < roster->count; hops++) {
        const struct member *member = &roster->members[id];
        if (member->role != ROLE_REPLACED || member->heir == NO_BACKEND)
            break;
        id = member->heir;
    }
    return id;
}

struct cells roster_unreadable(const struct roster *roster, const struct layout *layout)
{
    struct cells cells = layout->matrix.lost;
    for (unsigned r = 0; r < layout->matrix.rows; r++)
        for (unsigned c = 0; c < layout->matrix.n; c++)
            if (!backend_is_readable(roster->members[layout->home[r][c]].health.state))
                cells.row[r] |= column_bit(c);
    return cells;
}

bool roster_allows_row(const struct roster *roster, const backend_id *homes)
{
    const struct code code = roster->code;
    bool used[BACKEND_SLOTS] = {0};
    uint8_t in_domain[BACKEND_SLOTS] = {0};
    for (unsigned c = 0; c < code.n; c++) {
        if (homes[c] == NO_BACKEND)
            continue;
        if (used[homes[c]] || ++in_domain[roster->domain[homes[c]]] > code.n - code.k)
            return false;
        used[homes[c]] = true;
    }
    return true;
}
