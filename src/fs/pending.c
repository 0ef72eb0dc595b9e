/* Keeps the queues of pending rows, and the counts that go with them. */
#include "pending.h"

#include "corefs/clock.h"

struct dirty_file *dirty_find(struct writeback *writeback, inode_id id)
{
    return g_hash_table_lookup(writeback->files, &id.value);
}

struct dirty_file *dirty_add(struct writeback *writeback, const struct inode *inode)
{
    struct dirty_file *file = g_new(struct dirty_file, 1);
    *file = (struct dirty_file){.id = inode->id, .directory = inode->parent};
    g_hash_table_add(writeback->files, file);
    return file;
}

void dirty_set_error(struct writeback *writeback, struct dirty_file *file, int error)
{
    if (file->error < 0)
        writeback->failing_files--;
    file->error = error;
    if (error < 0) {
        writeback->failing_files++;
        writeback->error = error;
    }
}

static void enter_stage(struct writeback *writeback, struct pending_row *row, enum stage stage)
{
    row->stage = stage;
    row->staged_ms = clock_ms();
    g_queue_push_tail_link(&writeback->stages[stage], &row->in_stage);
    writeback->memory[stage] += row->memory;
}

static void leave_stage(struct writeback *writeback, struct pending_row *row)
{
    g_queue_unlink(&writeback->stages[row->stage], &row->in_stage);
    writeback->memory[row->stage] -= row->memory;
}

/* What a row's padding may add to its length. */
static size_t padding(const struct writeback *writeback)
{
    return (size_t)meta_settings(writeback->meta)->code.k * BLOCK_ALIGN;
}

struct pending_row *pending_add(struct writeback *writeback, struct dirty_file *file)
{
    struct pending_row *row = g_new0(struct pending_row, 1);
    row->file = file;
    row->serial = ++writeback->serial;
    row->in_file.data = row->in_stage.data = row;
    g_queue_push_tail_link(&file->rows, &row->in_file);
    enter_stage(writeback, row, STAGE_OPEN);
    writeback->bytes += padding(writeback);
    return row;
}

void pending_grow(struct writeback *writeback, struct pending_row *row, size_t room)
{
    row_buffer_grow(&row->buffer, room, store_row_buffer_size(writeback->store, room));
    writeback->memory[row->stage] -= row->memory;
    row->memory = sizeof(*row) + sizeof(*row->file) + row->buffer.data->size;
    writeback->memory[row->stage] += row->memory;
}

size_t pending_append(struct writeback *writeback, struct pending_row *row,
                      const struct incoming *bytes)
{
    const size_t taken = row_buffer_append(&row->buffer, bytes);
    row->file->end = MAX(row->file->end, bytes->offset + taken);
    row->file->bytes += taken;
    writeback->bytes += taken;
    return taken;
}

void pending_move(struct writeback *writeback, struct pending_row *row, enum stage stage)
{
    leave_stage(writeback, row);
    enter_stage(writeback, row, stage);
}

void pending_detach(struct writeback *writeback, struct pending_row *row)
{
    struct dirty_file *file = g_steal_pointer(&row->file);
    g_queue_unlink(&file->rows, &row->in_file);
    file->bytes -= row->buffer.length;
    writeback->bytes -= row->buffer.length + padding(writeback);
    if (file->rows.length == 0) {
        dirty_set_error(writeback, file, 0);
        g_hash_table_remove(writeback->files, file);
    }
}

void pending_free(struct writeback *writeback, struct pending_row *row)
{
    if (row->file)
        pending_detach(writeback, row);
    leave_stage(writeback, row);
    row_buffer_release(&row->buffer);
    g_free(row);
}
