/* Writes a snapshot to the backends best placed to hold one, and removes the older copies.
 *
 * The chosen backends join the log at the very commit that the snapshot shows, and become the
 * holders once they have all of both. Until then the old holders carry the pool. */
#include "copies.h"

#include "corefs/clock.h"

#include <errno.h>

struct writing {
    struct journal *journal;
    sqlite3 *reader;
    struct record record; /* of the next part */
    struct backend_set to;
    unsigned least;
    uint64_t log_bytes, log_files; /* that it makes needless */
    struct error *err;
};

static void writing_release(struct writing *writing)
{
    database_close_reader(&writing->reader);
}

/* The database is synced first: it must never be older than a snapshot, since the log that could
 * bring it that far is about to go. */
static int begin(struct writing *writing, bool urgent)
{
    struct journal *journal = writing->journal;
    struct meta *meta = journal->meta;
    meta_lock(meta);
    changes_save(meta);
    writing->to = choose_holders(journal, true);
    journal->holders = journal_unbroken(journal, &journal->holders);
    writing->least = MIN(backend_set_count(&journal->holders), backend_set_count(&writing->to));
    writing->least = MAX(urgent ? 0 : writing->least, journal_floor(journal));
    EACH_BACKEND(id)
        if (backend_set_has(&writing->to, id) && !backend_set_has(&journal->holders, id))
            journal->arrivals[id] = fleet_health(journal->fleet, id).arrivals;
    int rc = meta->head_is_saved ? wal_sync(meta, writing->err)
                                 : error_sys(writing->err, -ENOSPC, "database %s", meta->file);
    if (meta_unlock(meta, writing->err) < 0)
        rc = -EIO;
    if (rc == 0 && backend_set_count(&writing->to) < writing->least)
        rc = error_set(writing->err, -EIO, "too few backends are online");
    if (rc == 0)
        rc = database_open_reader(meta, &writing->reader, writing->err);
    if (rc < 0)
        return rc;

    writing->record = (struct record){.kind = RECORD_PART,
                                      .pool = journal->pool,
                                      .id = journal->head,
                                      .base = fleet_next_serial(journal->fleet)};
    writing->log_bytes = journal->log_bytes;
    writing->log_files = journal->log_files;
    journal->joining = writing->to;
    journal->log_file = 0;
    return 0;
}

static int write_part(void *context, const GByteArray *changes)
{
    struct writing *writing = context;
    struct record *record = &writing->record;
    const struct span bytes =
        record_encode(record, changes ? changes->data : NULL, changes ? changes->len : 0);
    const int rc = journal_spread(writing->journal, (struct file_name){FILE_SNAPSHOT, record->base},
                                  record->base_bytes, &bytes, &writing->to);
    record->base_bytes += bytes.length;
    buffer_unref(bytes.buffer);
    if (rc == -ESTALE || backend_set_count(&writing->to) < writing->least)
        return error_sys(writing->err, rc, "too few backends took it");
    return 0;
}

static int adopt(struct writing *writing)
{
    struct journal *journal = writing->journal;
    struct backend_set whole = journal_unbroken(journal, &writing->to);
    for (size_t i = 0; i < sizeof whole.bits; i++)
        whole.bits[i] &= journal->joining.bits[i];
    if (backend_set_count(&whole) < writing->least)
        return error_set(writing->err, -EIO, "too few backends kept up with the log");

    meta_lock(journal->meta);
    journal->holders = whole;
    journal->base = writing->record.base;
    journal->base_bytes = writing->record.base_bytes;
    journal->log_bytes -= writing->log_bytes;
    journal->log_files -= writing->log_files;
    (void)meta_unlock(journal->meta, NULL);
    journal->joining = (struct backend_set){0};
    g_clear_pointer(&journal->repeat, g_bytes_unref);
    return journal_log_note(journal, writing->err);
}

/* A backend that lost its place as a holder just now keeps its files until the next time. */
static void remove_older_copies(struct journal *journal, const struct writing *writing)
{
    AUTO(survey_release) struct survey survey;
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(journal->fleet);
    survey_take(&survey, journal->fleet, journal->pool);
    EACH_BACKEND(id) {
        for (guint i = 0; survey.files[id] && i < survey.files[id]->len; i++) {
            const struct file_name file =
                g_array_index(survey.files[id], struct file_entry, i).name;
            if (file.serial < writing->record.base || !backend_set_has(&writing->to, id))
                io_submit(batch,
                          &(struct io_request){.kind = IO_REMOVE, .backend = id, .file = file});
        }
    }
    io_wait(batch);
}

static int take_snapshot(struct journal *journal, bool urgent, unsigned *offered, struct error *err)
{
    AUTO(writing_release) struct writing writing = {.journal = journal, .err = err};
    pthread_mutex_lock(&journal->log_turn);
    int rc = begin(&writing, urgent);
    pthread_mutex_unlock(&journal->log_turn);
    if (rc < 0)
        return rc;

    *offered = backend_set_count(&writing.to);
    rc = dump_tables(writing.reader, write_part, &writing, err);
    database_close_reader(&writing.reader);
    writing.record.kind = RECORD_END;
    if (rc == 0)
        rc = write_part(&writing, NULL);

    pthread_mutex_lock(&journal->log_turn);
    if (rc == 0)
        rc = adopt(&writing);
    journal->joining = (struct backend_set){0};
    const bool adopted = journal->base == writing.record.base;
    pthread_mutex_unlock(&journal->log_turn);
    if (rc == 0)
        remove_older_copies(journal, &writing);
    else if (!adopted)
        journal_discard(journal, (struct file_name){FILE_SNAPSHOT, writing.record.base});
    return rc;
}

static int snapshot_in_turn(struct journal *journal, bool urgent, struct error *err)
{
    pthread_mutex_lock(&journal->snapshot_turn);
    unsigned offered = 0;
    const int rc = take_snapshot(journal, urgent, &offered, err);
    meta_lock(journal->meta);
    const struct backend_set chosen = choose_holders(journal, false);
    const bool is_short = rc == 0 && backend_set_count(&journal->holders) < offered;
    journal->fell_short = is_short ? chosen : (struct backend_set){0};
    journal->snapshot_failed_at = rc < 0 ? clock_ms() : 0;
    journal->fell_short_at = clock_ms();
    (void)meta_unlock(journal->meta, NULL);
    pthread_mutex_unlock(&journal->snapshot_turn);
    return rc < 0 ? error_wrap(err, rc, "write a copy of the metadata") : 0;
}

int journal_snapshot(struct journal *journal, struct error *err)
{
    return snapshot_in_turn(journal, false, err);
}

int snapshot_urgently(struct journal *journal, struct error *err)
{
    return snapshot_in_turn(journal, true, err);
}
