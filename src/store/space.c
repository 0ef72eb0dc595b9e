/* How much more the pool can take, and whether it may be changed at all. */
#include "state.h"

#include "corefs/log.h"

#include <errno.h>
#include <stdlib.h>

enum {
    MOST_BACKLOG = 1 << 30,
};

unsigned write_floor(struct code code)
{
    return code.k + MIN(1, code.n - code.k - 1);
}

static int by_falling_room(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a < b) - (a > b);
}

/* A backend holds at most one block of a row, so one with more than its share counts as one whole
 * column, and the rest is shared among the others. */
static uint64_t column_room(uint64_t *rooms, unsigned count, unsigned width)
{
    if (count < width || width == 0)
        return 0;
    qsort(rooms, count, sizeof *rooms, by_falling_room);
    uint64_t rest = 0;
    for (unsigned i = 0; i < count; i++)
        rest += rooms[i];
    unsigned whole = 0;
    while (whole + 1 < width && rooms[whole] > rest / (width - whole))
        rest -= rooms[whole++];
    return rest / (width - whole);
}

/* A domain holds at most m blocks of a row, so it counts as m columns with its room shared out. */
static unsigned list_columns(const struct roster *roster, bool whole, uint64_t *columns)
{
    const unsigned m = roster->code.n - roster->code.k;
    unsigned count = 0;
    for (unsigned d = 0; d < roster->count; d++) {
        uint64_t *rooms = columns + count;
        unsigned found = 0;
        if (roster->domain[roster->ids[d]] != roster->ids[d])
            continue;
        for (unsigned i = d; i < roster->count; i++) {
            const struct member *member = &roster->members[roster->ids[i]];
            if (roster->domain[roster->ids[i]] == roster->ids[d] && member_takes_blocks(member))
                rooms[found++] = whole ? member_capacity(member) : member->room;
        }
        if (found > m) {
            const uint64_t each = column_room(rooms, found, m);
            for (found = 0; found < m; found++)
                rooms[found] = each;
        }
        count += found;
    }
    return count;
}

static uint64_t data_in(struct code code, uint64_t column)
{
    return (code.t ? column / (code.t + 1) * code.t : column) * code.k;
}

uint64_t roster_column_room(const struct roster *roster, bool whole, unsigned *width)
{
    uint64_t columns[BACKEND_SLOTS];
    const unsigned count = list_columns(roster, whole, columns);
    *width = MIN(count, roster->code.n);
    return column_room(columns, count, *width);
}

void space_measure(struct store *store)
{
    struct roster *roster = &store->roster;
    const struct code code = roster->code;
    unsigned width = 0;
    uint64_t room = roster_column_room(roster, false, &width);
    roster->owed_to_xor = code.t ? meta_counter(store->meta, COUNTER_LOOSE_BYTES) / code.t : 0;
    room -= MIN(room, roster->owed_to_xor);
    roster->writable_columns = width;
    store->capacity.available = width >= write_floor(code) ? data_in(code, room) : 0;
    store->capacity.total = data_in(code, roster_column_room(roster, true, &width));
}

struct capacity store_capacity(struct store *store)
{
    (void)store_roster(store);
    store->capacity.inodes = meta_counter(store->meta, COUNTER_INODES);
    return store->capacity;
}

const char *store_write_problem(struct store *store)
{
    (void)store_roster(store);
    if (!store->options.writable)
        return "the pool is open read-only";
    if (meta_has_failed(store->meta))
        return "the database has failed";
    if (!journal_is_writable(store->journal))
        return "every backend with the latest commits is missing";
    if (fleet_is_superseded(store->fleet))
        return "a newer writer has taken the backends";
    if (store->commits.held_back)
        return "too many backends dropped writes at once; bring them back, or mount the pool again "
               "to go back to the last commit";
    if (store->roster.writable_columns < write_floor(store->roster.code))
        return "too few backends are online to store new data with parity";
    return NULL;
}

int store_may_change(struct store *store)
{
    const char *problem = store_write_problem(store);
    if (problem && problem != store->write_problem && store->options.writable)
        log_event(LEVEL_ERROR, "writes are refused: %s", problem);
    else if (!problem && store->write_problem)
        log_event(LEVEL_INFO, "writes are accepted again");
    store->write_problem = problem;
    if (!problem)
        return meta_backlog(store->meta).unsaved < MOST_BACKLOG ? 0 : -ENOSPC;
    return meta_has_failed(store->meta) || store->commits.held_back ? -EIO : -EROFS;
}

int store_may_grow(struct store *store, uint64_t bytes)
{
    const int rc = store_may_change(store);
    if (rc < 0)
        return rc;
    if (meta_is_full(store->meta) || store->commits.result == -ENOSPC)
        return -ENOSPC;
    if (store->capacity.available <= bytes)
        (void)store_fresh_roster(store);
    return store->capacity.available > bytes ? 0 : -ENOSPC;
}
