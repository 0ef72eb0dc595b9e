/* What finding and rewriting the untidy parts of files share. */
#pragma once

#include "corefs/file_data.h"
#include "state.h"

enum {
    DRAFTS_PER_STEP = 64,
};

/* The extents that one new row is to replace. */
struct run {
    GArray *extents;
    uint64_t bytes, longest;
    unsigned joins; /* extents that go on where the one before ends */
    bool wasteful;
    struct draft draft;
};

void run_free(gpointer pointer);
/* Locked. Takes untidy ranges off the list, and adds the runs in them that are worth rewriting, of
 * no more than `room` bytes in all. */
void find_runs(struct upkeep *upkeep, const struct pass *pass, uint64_t room, GPtrArray *runs);

static inline const struct extent *extent_at(const GArray *extents, guint index)
{
    return &g_array_index(extents, struct extent, index);
}

static inline uint64_t end_of(const GArray *extents)
{
    return extents->len > 0 ? extent_end(extent_at(extents, extents->len - 1)) : 0;
}

static inline bool touches_next(const GArray *extents, guint i)
{
    return i + 1 < extents->len &&
           extent_end(extent_at(extents, i)) == extent_at(extents, i + 1)->offset;
}
