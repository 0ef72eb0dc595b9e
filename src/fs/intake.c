/* Gathers writes into rows within a budget of memory, and shows them to readers. */
#include "corefs/clock.h"
#include "pending.h"

enum {
    BACKLOG_MS = 1000, /* a queue that is this far behind takes no more rows */
    BULK_WRITE = 64 << 10,
};

uint64_t writeback_bytes(const struct writeback *writeback)
{
    return writeback->bytes;
}

int writeback_error(const struct writeback *writeback)
{
    return writeback->failing_files > 0 ? writeback->error : 0;
}

static void seal(struct writeback *writeback, struct pending_row *row)
{
    pending_move(writeback, row, STAGE_WAITING);
    pthread_cond_signal(&writeback->work);
}

static struct pending_row *open_row(struct dirty_file *file)
{
    struct pending_row *last = file ? g_queue_peek_tail(&file->rows) : NULL;
    return last && last->stage == STAGE_OPEN ? last : NULL;
}

/* A row starts small and doubles. For a file that is being written in bulk it starts at full size,
 * if few others are open. */
static size_t next_room(struct writeback *writeback, const struct inode *file,
                        const struct pending_row *row, const struct incoming *bytes)
{
    const size_t capacity = store_row_capacity(writeback->store);
    const bool in_bulk = bytes->length >= BULK_WRITE && file->size >= capacity / 8;
    if (in_bulk && writeback->memory[STAGE_OPEN] + capacity <= writeback->budget / 2)
        return capacity;
    const size_t held = row ? row->buffer.length : 0;
    return MIN(capacity, MAX(2 * held, held + bytes->length));
}

/* Whether to wait for the flushers before taking `more` memory. */
static bool must_wait(struct writeback *writeback, size_t more)
{
    if (writeback->memory[STAGE_WAITING] + writeback->memory[STAGE_WRITING] == 0)
        return false;
    size_t memory = more;
    for (int stage = 0; stage < STAGES; stage++)
        memory += writeback->memory[stage];
    if (memory > writeback->budget)
        return true;
    /* On slow backends the whole budget could not be committed in time. */
    const struct pending_row *oldest = first_in_stage(writeback, STAGE_WAITING);
    return oldest && clock_ms() - oldest->staged_ms > BACKLOG_MS &&
           writeback->memory[STAGE_WAITING] > store_row_capacity(writeback->store);
}

/* Leaves a quarter of the budget for rows on their way out, by sealing the oldest ones. */
static void limit_open_rows(struct writeback *writeback)
{
    while (writeback->memory[STAGE_OPEN] > writeback->budget / 4 * 3)
        seal(writeback, first_in_stage(writeback, STAGE_OPEN));
}

/* The file's open row, with room for another byte; or NULL, after yielding. */
static struct pending_row *row_with_room(struct writeback *writeback, const struct inode *file,
                                         const struct incoming *bytes)
{
    struct dirty_file *dirty = dirty_find(writeback, file->id);
    struct pending_row *row = open_row(dirty);
    if (row && row->buffer.length < row->buffer.room)
        return row;

    const size_t room = next_room(writeback, file, row, bytes);
    if (must_wait(writeback, room - (row ? row->buffer.room : 0))) {
        (void)meta_wait(writeback->meta, &writeback->progress, NEVER);
        return NULL;
    }
    if (!row) {
        row = pending_add(writeback, dirty ? dirty : dirty_add(writeback, file));
        flushers_arm(writeback);
    }
    pending_grow(writeback, row, room);
    return row;
}

size_t writeback_take(struct writeback *writeback, const struct inode *file,
                      const struct incoming *bytes)
{
    struct pending_row *row = open_row(dirty_find(writeback, file->id));
    size_t taken = row ? row_buffer_overwrite(&row->buffer, bytes) : 0;
    if (taken == 0) {
        row = row_with_room(writeback, file, bytes);
        if (!row)
            return 0;
        taken = pending_append(writeback, row, bytes);
    }
    row->touched_ms = clock_ms();
    clock_gettime(CLOCK_REALTIME, &row->file->mtime);
    row->file->ctime = row->file->mtime;

    if (row->buffer.length == store_row_capacity(writeback->store) ||
        row_buffer_is_crowded(&row->buffer))
        seal(writeback, row);
    limit_open_rows(writeback);
    return taken;
}

void writeback_read(struct writeback *writeback, inode_id file, struct patch *patch)
{
    const struct dirty_file *dirty = dirty_find(writeback, file);
    for (const GList *link = dirty ? dirty->rows.head : NULL; link; link = link->next) {
        const struct pending_row *row = link->data;
        patch_add(patch, &row->buffer);
    }
}

void writeback_drop(struct writeback *writeback, inode_id file)
{
    struct dirty_file *dirty = dirty_find(writeback, file);
    if (!dirty)
        return;
    for (guint left = dirty->rows.length; left > 0; left--) {
        struct pending_row *row = g_queue_peek_head(&dirty->rows);
        if (row->stage == STAGE_WRITTEN)
            draft_discard(&row->draft);
        if (row->stage == STAGE_WRITING)
            pending_detach(writeback, row);
        else
            pending_free(writeback, row);
    }
    pthread_cond_broadcast(&writeback->progress);
}

void writeback_overlay(struct writeback *writeback, struct inode *inode)
{
    const struct dirty_file *dirty = dirty_find(writeback, inode->id);
    if (!dirty)
        return;
    inode->size = MAX(inode->size, dirty->end);
    inode->mapped = MIN(inode->size, inode->mapped + dirty->bytes);
    inode->mtime = dirty->mtime;
    inode->ctime = dirty->ctime;
}

void writeback_withhold(struct writeback *writeback, struct inode *inode)
{
    struct dirty_file *dirty = dirty_find(writeback, inode->id);
    struct inode stored;
    if (!dirty || !inode_get(writeback->meta, inode->id, &stored))
        return;
    dirty->directory = inode->parent;
    dirty->mtime = inode->mtime;
    dirty->ctime = inode->ctime;
    inode->size = stored.size;
    inode->mapped = stored.mapped;
    inode->mtime = stored.mtime;
}
