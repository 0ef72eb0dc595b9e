/* Gives each new row its backends, so that it will fit a group without being moved.
 *
 * Rows of one length class share a ring, and fit together when their shifts are consecutive. So the
 * files of a directory start at consecutive shifts, each file's rows go on from there, and a new
 * directory starts where the last file did. That serves each of the three ways to form a group. */
#include "state.h"

enum {
    REMEMBERED_SHIFTS = 16384,
    RING_TURNS = 3, /* a ring is kept for at most this many times its length in rows */
};

struct next_shift {
    gint64 key;
    uint64_t shift;
};

static bool ring_is_stale(const struct store *store, const struct lane *lane, uint32_t length)
{
    const struct roster *roster = &store->roster;
    if (lane->rows == 0 || lane->fleet_version != store->fleet_version ||
        lane->backends_version != store->backends_version)
        return true;
    bool long_used = lane->rows >= (uint64_t)RING_TURNS * lane->ring.length;
    for (unsigned i = 0; i < lane->ring.length; i++) {
        const struct member *member = &roster->members[lane->ring.ids[i]];
        if (member_takes_blocks(member) && member->room < length)
            return true;
        long_used |=
            member_takes_blocks(member) && lane->bytes > member_capacity(member) / RING_FILL_PART;
    }
    return long_used && lane->rows % MAX(roster->code.t, 1) == 0;
}

/* A new entry starts at 0, which no shift is. */
static uint64_t *next_shift(struct store *store, inode_id owner, unsigned class)
{
    const gint64 key = (gint64)(owner.value * LENGTH_CLASSES + class);
    struct next_shift *next = g_hash_table_lookup(store->shifts, &key);
    if (!next) {
        next = g_new(struct next_shift, 1);
        *next = (struct next_shift){.key = key};
        g_hash_table_add(store->shifts, next);
    }
    return &next->shift;
}

static uint64_t take_shift(struct store *store, const struct row *row, unsigned class)
{
    if (g_hash_table_size(store->shifts) > REMEMBERED_SHIFTS)
        g_hash_table_remove_all(store->shifts);
    uint64_t *of_file = next_shift(store, row->file, class);
    if (!*of_file) {
        uint64_t *of_directory = next_shift(store, row->directory, class);
        struct lane *lane = &store->lanes[class];
        /* The database's counter keeps short-lived mounts from all starting at one shift. */
        lane->shift = 1 + (lane->shift ? lane->shift : meta_counter(store->meta, COUNTER_LAST_ROW));
        if (!*of_directory)
            *of_directory = lane->shift;
        *of_file = (*of_directory)++;
    }
    return (*of_file)++;
}

void place_row(struct store *store, const struct row *row, backend_id *homes)
{
    (void)store_roster(store);
    const unsigned class = length_class(row->block_length);
    struct lane *lane = &store->lanes[class];
    if (ring_is_stale(store, lane, row->block_length)) {
        ring_choose(store_fresh_roster(store), row->block_length, &lane->ring);
        lane->fleet_version = store->fleet_version;
        lane->backends_version = store->backends_version;
        lane->rows = lane->bytes = 0;
    }
    lane->rows++;
    lane->bytes += row->block_length;
    ring_row(&lane->ring, row->n, take_shift(store, row, class), homes);
}
