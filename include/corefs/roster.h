/* The pool's backends as placement sees them, and the rings that rows are laid along. */
#pragma once

#include "corefs/store.h"

struct member {
    bool listed; /* the slot is in use */
    enum backend_role role;
    backend_id heir;
    struct backend_health health;
    struct usage usage;
    uint64_t unwritten; /* part of `usage`, and not yet taken from the rest */
    uint64_t room;      /* free for users' data */
    uint64_t spare;     /* free for upkeep, which may use the reserve */
};

struct roster {
    struct code code;
    unsigned count;
    backend_id ids[BACKEND_SLOTS]; /* by position */
    struct member members[BACKEND_SLOTS];
    uint8_t domain[BACKEND_SLOTS]; /* a backend without a tag is a domain of its own */
    bool has_domains;
    unsigned writable_columns; /* blocks of a new row that could be stored now */
    uint64_t owed_to_xor;      /* bytes of each column that rows in no group will need for one */
};

/* Locked. At most a moment old. Copy it to use it without the lock. */
const struct roster *store_roster(struct store *store);
/* Locked. The same, but as of now. */
const struct roster *store_fresh_roster(struct store *store);

static inline bool member_takes_blocks(const struct member *member)
{
    return member->listed && member->role == ROLE_ACTIVE && member->health.state == BACKEND_ONLINE;
}

/* The bytes that it could hold, and the share of them that live blocks take. */
uint64_t member_capacity(const struct member *member);
double member_fill(const struct member *member);

/* The backend that stands in this one's place now: itself, unless it has been replaced. */
backend_id roster_heir(const struct roster *roster, backend_id id);
/* The blocks of a layout that cannot be read now, whatever the reason. */
struct cells roster_unreadable(const struct roster *roster, const struct layout *layout);
/* No two of a row's blocks share a backend, and no more than m share a domain. */
bool roster_allows_row(const struct roster *roster, const backend_id *homes);
/* The bytes that each column of new rows can have in the room that is left, or with `whole` in all
 * there is. `width` is how many columns have a place. */
uint64_t roster_column_room(const struct roster *roster, bool whole, unsigned *width);

enum {
    RING_FILL_PART = 64, /* a ring is chosen again once it has taken this part of a backend */
};

/* Block c of a row with shift s lies on ids[(s + c) % length]. */
struct ring {
    unsigned length;
    backend_id ids[BACKEND_SLOTS];
    int tolerance; /* of a full group with consecutive shifts */
};

/* The least filled backends that have `need` bytes to spare. If fewer than n do, others make up the
 * number, as homes for blocks that will be owed. */
void ring_choose(const struct roster *roster, uint64_t need, struct ring *ring);
void ring_row(const struct ring *ring, unsigned n, uint64_t shift, backend_id *homes);
