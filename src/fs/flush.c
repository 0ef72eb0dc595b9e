/* Moves pending rows into the store: unasked on the flusher threads, or for a caller that waits. */
#include "corefs/clock.h"
#include "corefs/id_set.h"
#include "corefs/log.h"
#include "pending.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    BUDGET = 128 << 20,
    TICK_MS = 250, /* rows that fall due within one tick leave together */
    IDLE_MS = 500,
    OLDEST_MS = 2000,
    RETRY_MS = 1000,
    BATCH_ROWS = 128,
    BATCH_BYTES = 4 << 20,
};

/* Publishing. */

/* Space is not reclaimed while a draft waits, so none may wait behind a row that failed. */
static void park_held_back_rows(struct writeback *writeback, struct dirty_file *file)
{
    bool held_back = false;
    for (GList *link = file->rows.head; link; link = link->next) {
        struct pending_row *row = link->data;
        held_back = held_back || row->stage == STAGE_PARKED;
        if (held_back && row->stage == STAGE_WRITTEN) {
            draft_discard(&row->draft);
            pending_move(writeback, row, STAGE_PARKED);
        }
    }
}

static void publish_written_rows(struct writeback *writeback, struct dirty_file *file)
{
    for (guint left = file->rows.length; left > 0; left--) {
        struct pending_row *row = g_queue_peek_head(&file->rows);
        if (row->stage != STAGE_WRITTEN)
            return;
        const GArray *pieces = row->buffer.pieces;
        row->draft.mtime = &file->mtime;
        row->draft.ctime = &file->ctime;
        draft_publish(writeback->store, &row->draft, &g_array_index(pieces, struct piece, 0),
                      pieces->len);
        pending_free(writeback, row);
    }
}

static void finish_row(struct writeback *writeback, struct pending_row *row)
{
    struct dirty_file *file = row->file;
    const int result = row->draft.result;
    if (!file) {
        if (result == 0)
            draft_discard(&row->draft);
        pending_free(writeback, row);
        return;
    }
    if (result < 0) {
        if (writeback->failing_files == 0)
            log_event(LEVEL_ERROR,
                      "cannot store written data: %s; it is kept in memory and tried again, and "
                      "further writes are refused until then",
                      g_strerror(-result));
        dirty_set_error(writeback, file, result);
        writeback->next_retry = clock_ms() + RETRY_MS;
        flushers_arm(writeback);
    }
    pending_move(writeback, row, result < 0 ? STAGE_PARKED : STAGE_WRITTEN);
    park_held_back_rows(writeback, file);
    publish_written_rows(writeback, file);
}

/* Writing. */

/* Yields. Writes a waiting row, and with it as many small ones as wait behind it. */
static void write_batch(struct writeback *writeback, struct pending_row *first)
{
    struct pending_row *rows[BATCH_ROWS];
    struct draft *drafts[BATCH_ROWS];
    size_t count = 0;
    size_t bytes = 0;
    for (GList *link = &first->in_stage; link && count < BATCH_ROWS; count++) {
        struct pending_row *row = link->data;
        link = link->next;
        bytes += row->buffer.length;
        if (count > 0 && bytes > BATCH_BYTES)
            break;
        row->draft = (struct draft){
            .file = row->file->id,
            .directory = row->file->directory,
            .data = row->buffer.data,
            .length = row->buffer.length,
            .commit_follows = row->commit_follows,
        };
        pending_move(writeback, row, STAGE_WRITING);
        rows[count] = row;
        drafts[count] = &row->draft;
    }
    if (first_in_stage(writeback, STAGE_WAITING))
        pthread_cond_signal(&writeback->work);

    (void)meta_unlock(writeback->meta, NULL);
    drafts_write(writeback->store, drafts, count);
    meta_lock(writeback->meta);

    for (size_t i = 0; i < count; i++)
        finish_row(writeback, rows[i]);
    pthread_cond_broadcast(&writeback->progress);
}

/* Yields. */
static void make_room(struct writeback *writeback)
{
    (void)meta_unlock(writeback->meta, NULL);
    upkeep_make_room(writeback->upkeep);
    meta_lock(writeback->meta);
}

/* Queues the file's parked rows again, and its open one too if `all`. */
static void queue_file(struct writeback *writeback, struct dirty_file *file, bool all)
{
    for (GList *link = file->rows.head; link; link = link->next) {
        struct pending_row *row = link->data;
        if (row->stage == STAGE_PARKED || (all && row->stage == STAGE_OPEN))
            pending_move(writeback, row, STAGE_WAITING);
    }
}

static void queue_parked_rows(struct writeback *writeback)
{
    for (struct pending_row *row; (row = first_in_stage(writeback, STAGE_PARKED));)
        queue_file(writeback, row->file, false);
}

/* The flusher threads. */

void flushers_arm(struct writeback *writeback)
{
    if (writeback->next_tick != NEVER)
        return;
    writeback->next_tick = clock_ms() + TICK_MS;
    pthread_cond_broadcast(&writeback->work);
}

/* Yields. */
static void tick(struct writeback *writeback)
{
    const int64_t now = clock_ms();
    for (GList *link = writeback->stages[STAGE_OPEN].head; link;) {
        struct pending_row *row = link->data;
        link = link->next;
        if (now - row->touched_ms >= IDLE_MS || now - row->staged_ms >= OLDEST_MS)
            pending_move(writeback, row, STAGE_WAITING);
    }
    const bool parked = first_in_stage(writeback, STAGE_PARKED);
    writeback->next_tick = parked || first_in_stage(writeback, STAGE_OPEN) ? now + TICK_MS : NEVER;
    if (!parked || now < writeback->next_retry)
        return;

    writeback->next_retry = now + RETRY_MS;
    if (writeback->error == -ENOSPC)
        make_room(writeback);
    /* A caller that waits must get to see the failure. */
    if (writeback->flushes == 0 && store_may_change(writeback->store) == 0)
        queue_parked_rows(writeback);
}

static void *run_flusher(void *argument)
{
    struct writeback *writeback = argument;
    meta_lock(writeback->meta);
    while (!writeback->stopping) {
        struct pending_row *row = first_in_stage(writeback, STAGE_WAITING);
        if (clock_ms() >= writeback->next_tick)
            tick(writeback);
        else if (row)
            write_batch(writeback, row);
        else
            (void)meta_wait(writeback->meta, &writeback->work, writeback->next_tick);
    }
    (void)meta_unlock(writeback->meta, NULL);
    return NULL;
}

struct writeback *writeback_new(struct store *store, struct upkeep *upkeep)
{
    struct writeback *writeback = g_new(struct writeback, 1);
    *writeback = (struct writeback){
        .store = store,
        .meta = store_meta(store),
        .upkeep = upkeep,
        .files = id_set_new(),
        .budget = MAX(BUDGET, 2 * store_row_capacity(store)),
        .next_tick = NEVER,
    };
    cond_init(&writeback->work);
    cond_init(&writeback->progress);
    for (int i = 0; i < FLUSHERS; i++)
        writeback->flushers[i] = thread_start("flush", run_flusher, writeback);
    return writeback;
}

void writeback_free(struct writeback *writeback)
{
    meta_lock(writeback->meta);
    writeback->stopping = true;
    pthread_cond_broadcast(&writeback->work);
    (void)meta_unlock(writeback->meta, NULL);
    for (int i = 0; i < FLUSHERS; i++)
        pthread_join(writeback->flushers[i], NULL);

    meta_lock(writeback->meta);
    for (enum stage stage = 0; stage < STAGES; stage++) {
        for (struct pending_row *row; (row = first_in_stage(writeback, stage));)
            writeback_drop(writeback, row->file->id);
    }
    (void)meta_unlock(writeback->meta, NULL);
    g_hash_table_unref(writeback->files);
    pthread_cond_destroy(&writeback->work);
    pthread_cond_destroy(&writeback->progress);
    g_free(writeback);
}

/* Flushing for a caller. */

/* The rows that a caller waits for. */
struct scope {
    inode_id file; /* none: every file */
    uint64_t last_serial;
};

static struct pending_row *find_row(struct writeback *writeback, const struct scope *scope,
                                    enum stage stage)
{
    const GList *link = writeback->stages[stage].head;
    if (scope->file.value) {
        const struct dirty_file *file = dirty_find(writeback, scope->file);
        link = file ? file->rows.head : NULL;
    }
    for (; link; link = link->next) {
        struct pending_row *row = link->data;
        if (row->stage == stage && row->serial <= scope->last_serial && row->file)
            return row;
    }
    return NULL;
}

static void queue_scope(struct writeback *writeback, const struct scope *scope)
{
    if (scope->file.value) {
        struct dirty_file *file = dirty_find(writeback, scope->file);
        if (file)
            queue_file(writeback, file, true);
        return;
    }
    queue_parked_rows(writeback);
    for (struct pending_row *row; (row = first_in_stage(writeback, STAGE_OPEN));)
        pending_move(writeback, row, STAGE_WAITING);
}

/* Yields. Gives each row one try, on this thread unless a flusher comes first. */
static int try_flush(struct writeback *writeback, inode_id file)
{
    const struct scope scope = {file, writeback->serial};
    queue_scope(writeback, &scope);
    writeback->flushes++;
    for (;;) {
        struct pending_row *row = find_row(writeback, &scope, STAGE_WAITING);
        if (row)
            write_batch(writeback, row);
        else if (find_row(writeback, &scope, STAGE_WRITING))
            (void)meta_wait(writeback->meta, &writeback->progress, NEVER);
        else
            break;
    }
    writeback->flushes--;
    const struct pending_row *parked = find_row(writeback, &scope, STAGE_PARKED);
    return parked ? parked->file->error : 0;
}

int writeback_flush(struct writeback *writeback, inode_id file)
{
    const int rc = try_flush(writeback, file);
    if (rc != -ENOSPC)
        return rc;
    make_room(writeback);
    return try_flush(writeback, file);
}

void writeback_expect_sync(struct writeback *writeback, inode_id file)
{
    struct dirty_file *dirty = dirty_find(writeback, file);
    if (dirty)
        ((struct pending_row *)g_queue_peek_tail(&dirty->rows))->commit_follows = true;
}

int writeback_flush_all(struct writeback *writeback)
{
    return writeback_flush(writeback, (inode_id){0});
}

int writeback_flush_under(struct writeback *writeback, const struct inode *inode)
{
    return S_ISDIR(inode->mode) ? writeback_flush_all(writeback)
                                : writeback_flush(writeback, inode->id);
}

int writeback_drain(struct writeback *writeback, inode_id file)
{
    int rc = 0;
    while (rc == 0 && dirty_find(writeback, file))
        rc = writeback_flush(writeback, file);
    return rc;
}
