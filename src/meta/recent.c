/* Remembers the inodes and rows that were last used, since nearly every request needs some. SQLite
 * reports each change to their tables, however it is made, and the copy here is then forgotten. */
#include "database.h"

enum {
    SLOTS = 2048,
    MOST_SUMS = 1024, /* of a row that is kept */
};

struct recent {
    struct inode inodes[SLOTS];
    struct row *rows[SLOTS];
};

static void forget_row(struct row **slot)
{
    if (*slot)
        row_release(*slot);
    g_clear_pointer(slot, g_free);
}

static void forget(void *context, int operation G_GNUC_UNUSED, const char *database G_GNUC_UNUSED,
                   const char *table, sqlite3_int64 id)
{
    struct recent *recent = context;
    if (strcmp(table, "inodes") == 0)
        recent->inodes[(uint64_t)id % SLOTS].id.value = 0;
    else if (strcmp(table, "rows") == 0)
        forget_row(&recent->rows[(uint64_t)id % SLOTS]);
}

struct recent *recent_new(sqlite3 *db)
{
    struct recent *recent = g_new0(struct recent, 1);
    if (db)
        sqlite3_update_hook(db, forget, recent);
    return recent;
}

void recent_free(struct recent *recent)
{
    for (size_t i = 0; i < SLOTS; i++)
        forget_row(&recent->rows[i]);
    g_free(recent);
}

bool recent_inode(const struct meta *meta, inode_id id, struct inode *inode)
{
    const struct inode *kept = &meta->recent->inodes[id.value % SLOTS];
    if (meta->failure || !id.value || kept->id.value != id.value)
        return false;
    *inode = *kept;
    return true;
}

void recent_keep_inode(struct meta *meta, const struct inode *inode)
{
    meta->recent->inodes[inode->id.value % SLOTS] = *inode;
}

bool recent_row(const struct meta *meta, row_id id, struct row *row)
{
    const struct row *kept = meta->recent->rows[id.value % SLOTS];
    if (meta->failure || !kept || kept->id.value != id.value)
        return false;
    row_copy(kept, row);
    return true;
}

void recent_keep_row(struct meta *meta, const struct row *row)
{
    struct row **slot = &meta->recent->rows[row->id.value % SLOTS];
    if (row_count_sums(row) > MOST_SUMS)
        return;
    forget_row(slot);
    *slot = g_new(struct row, 1);
    row_copy(row, *slot);
}
