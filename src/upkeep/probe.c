/* Learns the state of a group's blocks, by reading them or from what is known. */
#include "state.h"

uint32_t longest_block(const struct row *rows, unsigned count)
{
    uint32_t longest = 0;
    for (unsigned r = 0; r < count; r++)
        longest = MAX(longest, rows[r].block_length);
    return longest;
}

struct cells all_cells(const struct group *group)
{
    struct cells cells = {0};
    for (unsigned r = 0; r < group->count; r++)
        cells.row[r] = columns_below(group->rows[r].n);
    return cells;
}

struct cells group_unreadable(struct upkeep *upkeep, const struct group *group)
{
    struct layout layout;
    rows_layout(group->rows, group->count, &layout);
    return roster_unreadable(store_roster(upkeep->store), &layout);
}

struct cells group_stuck(const struct group *group, const struct cells *lost)
{
    struct matrix matrix = {group->rows[0].n, group->rows[0].k, group->count, *lost};
    for (unsigned r = 0; r < group->count; r++)
        matrix.lost.row[r] &= ~row_padding(&group->rows[r]);
    struct cells stuck = {0};
    (void)plan_recoverable(&matrix, &stuck);
    return stuck;
}

struct findings probe_blocks(struct upkeep *upkeep, const struct row *rows, unsigned count,
                             const struct cells *wanted, enum gather_mode mode)
{
    struct findings findings = {0};
    struct gather_request request = {.rows = rows,
                                     .count = count,
                                     .wanted = *wanted,
                                     .length = gather_slice(rows, count),
                                     .mode = mode};
    for (; request.offset < longest_block(rows, count); request.offset += request.length) {
        AUTO(gather_release) struct gather *gather = gather_start(upkeep->store, &request);
        const struct gather_outcome *outcome = gather_finish(gather);
        upkeep->bytes += outcome->bytes;
        findings.bad = request.bad = outcome->bad;
        for (unsigned r = 0; r < count; r++)
            findings.stuck.row[r] |= outcome->stuck.row[r];
    }
    return findings;
}

void record_findings(struct upkeep *upkeep, const struct row *rows, unsigned count,
                     const struct cells *bad)
{
    for (unsigned r = 0; r < count; r++)
        EACH_COLUMN(c, bad->row[r])
            upkeep->found += !rows[r].blocks[c].damaged;
    store_note_damage(upkeep->store, rows, count, bad);
}

bool cells_hold_data(struct meta *meta, const struct group *group, const struct cells *cells,
                     GHashTable *files)
{
    bool some = false;
    for (unsigned r = 0; r < group->count; r++) {
        const struct row *row = &group->rows[r];
        if (!(cells->row[r] & columns_below(row->k)))
            continue;
        g_autoptr(GArray) extents = extents_of_row(meta, row->id);
        for (guint i = 0; i < extents->len; i++) {
            const struct extent *extent = &g_array_index(extents, struct extent, i);
            if (!(cells->row[r] &
                  row_columns(row->block_length, extent->at, extent->at + extent->length)))
                continue;
            some = true;
            if (files)
                id_set_add(files, extent->inode.value);
        }
    }
    return some;
}
