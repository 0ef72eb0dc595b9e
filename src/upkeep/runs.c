/* Finds the parts of files that overwriting has left in a poor state: what remains of rows that are
 * partly dead, and runs of short extents. */
#include "tidy.h"

enum {
    ROW_WASTE = 32, /* a row may waste this part of its data */
    EXTENTS_AT_ONCE = 4096,
    RANGES_PER_STEP = 256,
    MANY_JOINS = 16,
};

void run_free(gpointer pointer)
{
    struct run *run = pointer;
    g_array_unref(run->extents);
    buffer_unref(run->draft.data);
    g_free(run);
}

static struct run *run_new(void)
{
    struct run *run = g_new0(struct run, 1);
    run->extents = g_array_new(FALSE, FALSE, sizeof(struct extent));
    return run;
}

struct judge {
    struct meta *meta;
    uint64_t capacity;
    GHashTable *usages; /* of rows, by id */
};

struct known_usage {
    uint64_t row;
    struct usage usage;
};

static struct usage usage_of(const struct judge *judge, row_id row)
{
    struct known_usage *known = g_hash_table_lookup(judge->usages, &row.value);
    if (!known) {
        known = g_new(struct known_usage, 1);
        *known = (struct known_usage){row.value, row_usage(judge->meta, row)};
        g_hash_table_add(judge->usages, known);
    }
    return known->usage;
}

static bool is_wasteful(const struct judge *judge, const struct extent *extent)
{
    const struct usage usage = usage_of(judge, extent->row);
    return usage.live < usage.size - usage.size / ROW_WASTE;
}

/* Taking a long extent out of a longer row would only leave that row wasteful. */
static bool is_short(const struct judge *judge, const struct extent *extent)
{
    if (extent->length >= judge->capacity / 2 || extent_has_twin(judge->meta, extent))
        return false;
    return extent->length <= MAX(judge->capacity / 32, 64 * KIB) ||
           (extent->at == 0 && usage_of(judge, extent->row).size == extent->length);
}

/* Appending a little to a file now and then must not rewrite its whole tail each time. */
static bool is_worth_writing(const struct run *run)
{
    return run->wasteful || run->joins >= MANY_JOINS ||
           (run->joins > 0 && run->bytes - run->longest >= run->longest / 4);
}

/* Fills the run from extent `first` on, and returns the index of the first that it did not take
 * whole. Only an extent of a wasteful row is split, so that every rewrite is a gain. */
static guint fill_run(const struct judge *judge, const GArray *extents, guint first,
                      struct run *run)
{
    guint i = first;
    for (; i < extents->len && run->bytes < judge->capacity; i++) {
        struct extent extent = *extent_at(extents, i);
        const uint64_t room = judge->capacity - run->bytes;
        const bool joins = i > first && touches_next(extents, i - 1);
        const bool merges =
            extent.length <= room && is_short(judge, &extent) &&
            (joins || (touches_next(extents, i) && is_short(judge, extent_at(extents, i + 1))));
        if (!merges && !is_wasteful(judge, &extent))
            break;
        extent.length = (uint32_t)MIN(extent.length, room);
        g_array_append_val(run->extents, extent);
        run->bytes += extent.length;
        run->longest = MAX(run->longest, extent.length);
        run->joins += joins;
        run->wasteful |= !merges;
    }
    for (guint j = 0; j < run->extents->len && !is_worth_writing(run); j++)
        run->wasteful = is_wasteful(judge, extent_at(run->extents, j));
    return i;
}

/* Locked. Finds the first run in the range, and moves the range's start past what it has seen. */
static struct run *find_run(const struct judge *judge, struct untidy *range)
{
    g_autoptr(GArray) extents =
        extents_in(judge->meta, range->inode, range->from, range->to, EXTENTS_AT_ONCE);
    struct run *found = NULL;
    for (guint i = 0; i < extents->len && !found;) {
        struct run *run = run_new();
        const guint next = fill_run(judge, extents, i, run);
        i = MAX(next, i + 1);
        if (is_worth_writing(run))
            found = run;
        else
            run_free(run);
    }
    const GArray *seen = found ? found->extents : extents;
    const bool more = extents->len == EXTENTS_AT_ONCE || end_of(seen) < end_of(extents);
    range->from = more ? end_of(seen) : range->to;
    return found;
}

/* Locked. What users have made untidy behind the cursor waits for the next sweep. */
static struct run *look_at(struct upkeep *upkeep, const struct judge *judge, struct untidy range)
{
    const uint64_t cursor = range.inode.value == upkeep->tidy_file.value ? upkeep->tidy_offset : 0;
    if (range.from < cursor)
        untidy_add(judge->meta, &(struct untidy){range.inode, range.from, MIN(cursor, range.to)});
    range.from = MAX(range.from, cursor);
    struct run *run = find_run(judge, &range);
    const bool more = range.from < range.to;
    if (more)
        untidy_add(judge->meta, &range);
    upkeep->tidy_file.value = range.inode.value + !more;
    upkeep->tidy_offset = more ? range.from : 0;
    return run;
}

void find_runs(struct upkeep *upkeep, const struct pass *pass, uint64_t room, GPtrArray *runs)
{
    g_autoptr(GHashTable) usages = id_set_new();
    const struct judge judge = {upkeep->meta, MIN(store_row_capacity(upkeep->store), room), usages};
    uint64_t bytes = 0;
    for (unsigned i = 0; i < RANGES_PER_STEP && runs->len < DRAFTS_PER_STEP &&
                         (bytes == 0 || bytes + judge.capacity <= MIN(room, pass->step_bytes / 4));
         i++) {
        struct untidy range;
        upkeep->tidying = untidy_take(upkeep->meta, upkeep->tidy_file, &range);
        if (!upkeep->tidying)
            return;
        struct run *run = look_at(upkeep, &judge, range);
        if (run) {
            g_ptr_array_add(runs, run);
            bytes += run->bytes;
        }
        /* A long range is judged a little at a time, since this holds the lock. */
        if (upkeep->tidy_offset > 0)
            return;
    }
}
