/* Chooses the ring of backends that new rows are laid along. */
#include "state.h"

#include <stdlib.h>
#include <string.h>

/* Backends this close to the emptiest are all used, which keeps the ring the same for long. */
#define FILL_TOLERANCE 0.005

enum fitness {
    FIT,
    IN_RESERVE,
    FULL,
    AWAY,
};

struct choice {
    backend_id id;
    unsigned position;
    enum fitness fitness;
    double fill;
    double place; /* in the ring */
};

static int compare(double a, double b)
{
    return (a > b) - (a < b);
}

static int by_preference(const void *left, const void *right)
{
    const struct choice *a = left;
    const struct choice *b = right;
    if (a->fitness != b->fitness)
        return compare(a->fitness, b->fitness);
    return compare(a->fill, b->fill) ? compare(a->fill, b->fill)
                                     : compare(a->position, b->position);
}

static int by_place(const void *left, const void *right)
{
    const struct choice *a = left;
    const struct choice *b = right;
    return compare(a->place, b->place) ? compare(a->place, b->place)
                                       : compare(a->position, b->position);
}

/* Blocks that are still on their way count too, or a burst of writes would all go one way. */
static double fill_of(const struct member *member)
{
    return (double)member->usage.size / (double)member_capacity(member);
}

static enum fitness fitness_of(const struct member *member, uint64_t need)
{
    if (!member_takes_blocks(member))
        return AWAY;
    if (member->room >= need)
        return FIT;
    return member->spare >= need ? IN_RESERVE : FULL;
}

/* Puts the n best that the domains allow first, and returns how many are worth having in all. */
static unsigned rank(const struct roster *roster, uint64_t need, struct choice *choices)
{
    unsigned count = 0;
    for (unsigned i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[roster->ids[i]];
        if (member->role == ROLE_ACTIVE)
            choices[count++] =
                (struct choice){roster->ids[i], i, fitness_of(member, need), fill_of(member), 0};
    }
    qsort(choices, count, sizeof *choices, by_preference);

    const struct code code = roster->code;
    uint8_t in_domain[BACKEND_SLOTS] = {0};
    unsigned taken = 0;
    for (unsigned i = 0; i < count && taken < code.n; i++) {
        const struct choice choice = choices[i];
        if (in_domain[roster->domain[choice.id]]++ < code.n - code.k) {
            memmove(&choices[taken + 1], &choices[taken], (i - taken) * sizeof choice);
            choices[taken++] = choice;
        }
    }
    g_assert(taken == code.n);
    while (taken < count && choices[taken].fitness == FIT &&
           choices[taken].fill <= choices[0].fill + FILL_TOLERANCE)
        taken++;
    return taken;
}

/* In order of position, but with the backends of each domain spaced evenly around the ring. */
static void arrange(const struct roster *roster, const struct choice *chosen, unsigned length,
                    struct ring *ring)
{
    struct choice order[BACKEND_SLOTS];
    for (unsigned i = 0; i < length; i++) {
        unsigned mates = 0;
        unsigned before = 0;
        for (unsigned j = 0; j < length; j++) {
            const bool mate = roster->domain[chosen[j].id] == roster->domain[chosen[i].id];
            mates += mate;
            before += mate && chosen[j].position < chosen[i].position;
        }
        order[i] = chosen[i];
        order[i].place = (before + 0.5) / mates;
    }
    qsort(order, length, sizeof *order, by_place);
    ring->length = length;
    for (unsigned i = 0; i < length; i++)
        ring->ids[i] = order[i].id;
}

void ring_row(const struct ring *ring, unsigned n, uint64_t shift, backend_id *homes)
{
    g_assert(ring->length > 0);
    for (unsigned c = 0; c < n; c++)
        homes[c] = ring->ids[(shift + c) % ring->length];
}

/* -1 if some row would break the rule of the domains. */
static int judge(const struct roster *roster, const struct ring *ring)
{
    const struct code code = roster->code;
    struct layout layout = {.matrix = {.n = code.n, .k = code.k, .rows = code.t + 1}};
    for (unsigned shift = 0; shift < ring->length && roster->has_domains; shift++) {
        ring_row(ring, code.n, shift, layout.home[0]);
        if (!roster_allows_row(roster, layout.home[0]))
            return -1;
    }
    for (unsigned r = 0; r <= code.t; r++)
        ring_row(ring, code.n, r, layout.home[r]);
    return layout_tolerance(&layout, NULL, (int)(code.n - code.k + 1));
}

/* Some lengths of ring tolerate one loss fewer than others; then the fullest is left out. */
void ring_choose(const struct roster *roster, uint64_t need, struct ring *ring)
{
    const struct code code = roster->code;
    const int best = (int)(code.n - code.k + (code.t > 0));
    struct choice choices[BACKEND_SLOTS];
    ring->tolerance = -1;
    for (unsigned length = rank(roster, need, choices); length >= code.n && ring->tolerance < best;
         length--) {
        struct ring next;
        arrange(roster, choices, length, &next);
        next.tolerance = judge(roster, &next);
        if (next.tolerance > ring->tolerance)
            *ring = next;
    }
}
