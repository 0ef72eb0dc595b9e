/* Compares a backend's files with the map, when the pool is opened and whenever the backend
 * returns. Segments that the map does not know are removed; blocks in segments that are missing or
 * short are marked damaged. Of data that is in order, it reads only the last of the small synced
 * writes. */
#include "state.h"

#include <stdlib.h>

enum {
    SEGMENTS_AT_ONCE = 1024,
    ROWS_PER_STEP = 256,
    NEWEST_PAVED = 2, /* the one that was open when it left, and one begun since it returned */
};

static int by_serial(const void *serial, const void *entry)
{
    const uint64_t a = *(const uint64_t *)serial;
    const uint64_t b = ((const struct file_entry *)entry)->name.serial;
    return (a > b) - (a < b);
}

uint64_t listed_size(const GArray *listing, segment_id segment)
{
    const struct file_entry *entry =
        listing->len > 0
            ? bsearch(&segment.value, listing->data, listing->len, sizeof *entry, by_serial)
            : NULL;
    return entry ? entry->size : 0;
}

/* Locked. A segment is in the map before its file is made, so a file that was listed earlier and
 * is not in the map now will never be. */
static void find_orphans(struct meta *meta, backend_id id, const GArray *listing, GArray *orphans)
{
    for (guint i = 0; i < listing->len; i++) {
        const struct file_entry *file = &g_array_index(listing, struct file_entry, i);
        struct segment segment = {.id = {file->name.serial}, .backend = id};
        struct segment known;
        if (!segment_get(meta, segment.id, &known))
            g_array_append_val(orphans, segment);
        else if (known.backend == id && file->size > known.size)
            segment_grow(meta, known.id, id, file->size); /* what a crash left is waste */
    }
}

/* An old copy of a paved segment may have its full length and still lack blocks, if it was being
 * written when the copy was made. Returns the first serial that may be such a one. */
static uint64_t first_doubtful(const GArray *listing)
{
    uint64_t first = UINT64_MAX;
    for (guint i = listing->len, found = 0; i > 0 && found < NEWEST_PAVED; i--) {
        const struct file_entry *file = &g_array_index(listing, struct file_entry, i - 1);
        if (segment_sure_length(file->size) < file->size) {
            first = file->name.serial;
            found++;
        }
    }
    return first;
}

/* Locked. */
static void find_short_segments(struct upkeep *upkeep, backend_id id, const GArray *listing)
{
    const uint64_t doubtful = first_doubtful(listing);
    segment_id after = {0};
    for (bool more = true; more;) {
        g_autoptr(GArray) segments = segments_of(upkeep->meta, id, after, SEGMENTS_AT_ONCE);
        more = segments->len > 0;
        for (guint i = 0; i < segments->len; i++) {
            struct segment segment = g_array_index(segments, struct segment, i);
            const uint64_t size = listed_size(listing, segment.id);
            const uint64_t sure = segment_sure_length(size);
            after = segment.id;
            if (segment.live == 0 || (segment.id.value >= doubtful ? sure : size) >= segment.size)
                continue;
            segment.size = sure;
            g_array_append_val(upkeep->suspicious.segments, segment);
        }
    }
}

static int take_inventory(struct upkeep *upkeep, const struct pass *pass, backend_id id)
{
    g_autoptr(GArray) listing = io_list(upkeep->fleet, id, FILE_SEGMENT);
    g_autoptr(GArray) orphans = g_array_new(FALSE, FALSE, sizeof(struct segment));
    if (!listing && !backend_is_readable(fleet_health(upkeep->fleet, id).state))
        return STEP_WORKED;
    if (!listing) /* then every block there is in doubt, and is read */
        listing = g_array_new(FALSE, FALSE, sizeof(struct file_entry));
    meta_lock(upkeep->meta);
    if (!store_write_problem(upkeep->store))
        find_orphans(upkeep->meta, id, listing, orphans);
    find_short_segments(upkeep, id, listing);
    rebalance_if_short(upkeep, id);
    int rc = step_end(upkeep, pass, 0);
    if (rc == 0 && orphans->len > 0)
        rc = remove_segment_files(upkeep, orphans, pass->err);
    return rc < 0 ? rc : STEP_WORKED;
}

/* The file may have grown since it was listed, so a block counts as lost only once reading it has
 * failed. */
static void probe_row(struct upkeep *upkeep, row_id id, const struct segment *segment)
{
    AUTO(row_release) struct row row = {0};
    struct cells beyond = {0};
    meta_lock(upkeep->meta);
    (void)row_load(upkeep->meta, id, &row);
    if (meta_unlock(upkeep->meta, NULL) < 0)
        return;
    for (unsigned c = 0; c < row.n; c++)
        if (row.blocks[c].segment.value == segment->id.value && !row.blocks[c].damaged &&
            row.blocks[c].offset + row.block_length > segment->size)
            beyond.row[0] |= column_bit(c);
    if (!beyond.row[0])
        return;
    const struct findings findings = probe_blocks(upkeep, &row, 1, &beyond, GATHER_VERIFY);
    record_findings(upkeep, &row, 1, &findings.bad);
    upkeep->current->done++;
}

static int probe_suspicious(struct upkeep *upkeep, const struct pass *pass)
{
    struct segment_queue *queue = &upkeep->suspicious;
    const struct segment segment = segment_queue_top(queue);
    meta_lock(upkeep->meta);
    g_autoptr(GArray) ids = segment_queue_next(upkeep->meta, queue, ROWS_PER_STEP);
    const int rc = step_end(upkeep, pass, STEP_WORKED);
    for (guint i = 0; i < ids->len; i++) {
        queue->after = id_at(ids, i);
        probe_row(upkeep, queue->after, &segment);
    }
    return rc;
}

int inventory_step(struct upkeep *upkeep, const struct pass *pass)
{
    if (upkeep->suspicious.segments->len > 0)
        return probe_suspicious(upkeep, pass);
    meta_lock(upkeep->meta);
    const struct roster *roster = store_roster(upkeep->store);
    /* Orphans are left alone while the pool cannot be written, so it is taken again afterwards. */
    const uint64_t writable = !store_write_problem(upkeep->store);
    backend_id due = NO_BACKEND;
    for (unsigned i = 0; i < roster->count && due == NO_BACKEND; i++) {
        const struct backend_health *health = &roster->members[roster->ids[i]].health;
        if (backend_is_readable(health->state) &&
            upkeep->inventoried[roster->ids[i]] < 2 * health->arrivals + writable) {
            due = roster->ids[i];
            upkeep->inventoried[due] = 2 * health->arrivals + writable;
        }
    }
    const int rc = step_end(upkeep, pass, STEP_IDLE);
    return rc < 0 || due == NO_BACKEND ? rc : take_inventory(upkeep, pass, due);
}

void upkeep_take_inventory(struct upkeep *upkeep)
{
    const struct pass pass = command_pass(upkeep, TASK_BIT(TASK_INVENTORY), NULL);
    turn_take(upkeep);
    upkeep->current = &upkeep->activities[TASK_INVENTORY];
    while (!upkeep_is_cancelled(upkeep) && inventory_step(upkeep, &pass) == STEP_WORKED)
        upkeep_ring(upkeep);
    turn_give(upkeep);
}
