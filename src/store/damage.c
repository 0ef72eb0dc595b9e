/* Records in the map that blocks are damaged. */
#include "state.h"

void mark_damaged(struct meta *meta, row_id id, unsigned column, const struct block *was)
{
    AUTO(group_release) struct group group = {0};
    (void)group_load(meta, id, &group);
    for (struct row *row = group.rows; row < group.rows + group.count; row++) {
        struct block *block = &row->blocks[column];
        if (row->id.value != id.value || block->segment.value != was->segment.value ||
            block->offset != was->offset || block->damaged)
            continue;
        block->damaged = true;
        blocks_put(meta, row, column_bit(column), row->blocks);
        group_reshape(meta, &group);
    }
}

void store_note_damage(struct store *store, const struct row *rows, unsigned count,
                       const struct cells *bad)
{
    if (cells_count(bad) == 0)
        return;
    meta_lock(store->meta);
    for (unsigned r = 0; r < count; r++)
        EACH_COLUMN(c, bad->row[r])
            mark_damaged(store->meta, rows[r].id, c, &rows[r].blocks[c]);
    (void)meta_unlock(store->meta, NULL);
}
