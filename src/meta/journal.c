/* Appends commits to the log on the holders. */
#include "copies.h"

#include <errno.h>

enum {
    SHORTEST_PAVING = 128 << 10,
    LONGEST_PAVING = 512 << 10,
    LOG_FILE_BYTES = 4 << 20, /* opening the pool reads the last file of each holder */
};

unsigned backend_set_count(const struct backend_set *set)
{
    unsigned count = 0;
    for (size_t i = 0; i < sizeof set->bits; i++)
        count += (unsigned)__builtin_popcount(set->bits[i]);
    return count;
}

/* A backend that went away and came back may be an older copy of itself. */
struct backend_set journal_unbroken(const struct journal *journal, const struct backend_set *set)
{
    struct backend_set unbroken = *set;
    EACH_BACKEND(id) {
        if (!backend_set_has(set, id))
            continue;
        const struct backend_health health = fleet_health(journal->fleet, id);
        backend_set_put(&unbroken, id,
                        backend_is_readable(health.state) &&
                            health.arrivals == journal->arrivals[id]);
    }
    return unbroken;
}

static unsigned parity_blocks(const struct journal *journal)
{
    return journal->meta->settings.code.n - journal->meta->settings.code.k;
}

unsigned journal_floor(const struct journal *journal)
{
    return MIN(2, parity_blocks(journal));
}

/* Whether a row written now would outlive more losses than the holders would, and more of those
 * can be had. */
static bool is_weaker_than_data(const struct journal *journal)
{
    const unsigned k = journal->meta->settings.code.k;
    const unsigned holders = backend_set_count(&journal->holders);
    if (holders > parity_blocks(journal))
        return false;
    unsigned online = 0;
    EACH_BACKEND(id)
        online += fleet_health(journal->fleet, id).state == BACKEND_ONLINE;
    meta_lock(journal->meta);
    const bool has_help = snapshot_would_add(journal);
    (void)meta_unlock(journal->meta, NULL);
    return holders < journal_floor(journal) || (holders + k <= online && has_help);
}

int journal_spread(struct journal *journal, struct file_name file, uint64_t offset,
                   const struct span *record, struct backend_set *to)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(journal->fleet);
    struct io_request request = {
        .kind = IO_APPEND, .file = file, .offset = offset, .span = *record};
    EACH_BACKEND(id) {
        request.backend = id;
        if (backend_set_has(to, id))
            io_submit(batch, &request);
    }
    io_wait(batch);

    int worst = 0;
    unsigned index = 0;
    EACH_BACKEND(id) {
        const int rc = backend_set_has(to, id) ? io_result(batch, index++) : 0;
        if (rc < 0) {
            backend_set_put(to, id, false);
            worst = rc == -ENOSPC || worst == -ENOSPC ? -ENOSPC : -EIO;
        }
    }
    return fleet_is_superseded(journal->fleet) ? -ESTALE : worst;
}

void journal_discard(struct journal *journal, struct file_name file)
{
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(journal->fleet);
    EACH_BACKEND(id)
        io_submit(batch, &(struct io_request){.kind = IO_REMOVE, .backend = id, .file = file});
    io_wait(batch);
}

static void keep_only(struct backend_set *set, const struct backend_set *kept)
{
    for (size_t i = 0; i < sizeof set->bits; i++)
        set->bits[i] &= kept->bits[i];
}

static int explain(int rc, struct error *err)
{
    if (rc == -ESTALE)
        return error_set(err, -EROFS, "a newer writer has taken the pool's backends");
    if (rc == -ENOSPC)
        return error_set(err, rc, "the backends have no room for the metadata");
    return error_set(err, -EIO, "too few backends took the metadata");
}

/* Syncing a file that has grown costs twice as much as syncing one that has not. So once a log
 * file is busy with small records, one of them now and then brings zeros for the next to overwrite.
 */
static struct span with_paving(const struct journal *journal, const struct span *record)
{
    size_t zeros = MIN(journal->log_offset, LONGEST_PAVING);
    if (zeros < SHORTEST_PAVING || record->length > PAGE_BYTES ||
        journal->log_offset < journal->log_paved)
        zeros = 0;
    for (backend_id id = 0; id < BACKEND_SLOTS && zeros > 0; id++)
        if (backend_set_has(&journal->holders, id) &&
            fleet_health(journal->fleet, id).free < 64 * LONGEST_PAVING)
            zeros = 0;
    if (zeros == 0)
        return (struct span){buffer_ref(record->buffer), record->data, record->length};
    struct buffer *buffer = buffer_new(record->length + zeros);
    memcpy(buffer->data, record->data, record->length);
    memset(buffer->data + record->length, 0, zeros);
    return (struct span){buffer, buffer->data, record->length + zeros};
}

/* After a failure the holders stay holders: what they lack was never committed. */
static int log_record(struct journal *journal, struct record record, const void *changes,
                      size_t length, struct error *err)
{
    record.pool = journal->pool;
    record.base = journal->base;
    record.base_bytes = journal->base_bytes;
    record.holders = journal->holders;
    const struct span bytes = record_encode(&record, changes, length);
    if (!journal->log_file || journal->log_offset >= LOG_FILE_BYTES) {
        journal->log_file = fleet_next_serial(journal->fleet);
        journal->log_offset = journal->log_paved = 0;
    }

    struct backend_set took = journal->holders;
    for (size_t i = 0; i < sizeof took.bits; i++)
        took.bits[i] |= journal->joining.bits[i];
    const struct file_name file = {FILE_LOG, journal->log_file};
    const struct span paved = with_paving(journal, &bytes);
    const int rc = journal_spread(journal, file, journal->log_offset, &paved, &took);
    journal->log_paved = MAX(journal->log_paved, journal->log_offset + paved.length);
    buffer_unref(paved.buffer);
    buffer_unref(bytes.buffer);
    keep_only(&record.holders, &took);
    if (rc == -ESTALE || backend_set_count(&record.holders) < journal_floor(journal)) {
        if (journal->log_offset == 0) /* or each new try would leave another */
            journal_discard(journal, file);
        journal->log_file = 0;
        return explain(rc, err);
    }

    keep_only(&journal->joining, &took);
    meta_lock(journal->meta);
    journal->holders = record.holders;
    journal->log_files += journal->log_offset == 0;
    journal->log_bytes += bytes.length;
    (void)meta_unlock(journal->meta, NULL);
    journal->log_offset += bytes.length;
    return 0;
}

int journal_log_note(struct journal *journal, struct error *err)
{
    const struct record note = {.kind = RECORD_NOTE, .id = journal->head, .parent = journal->head};
    return log_record(journal, note, NULL, 0, err);
}

static int repeat_head(struct journal *journal, struct error *err)
{
    if (!journal->repeat)
        return 0;
    gsize length = 0;
    const void *changes = g_bytes_get_data(journal->repeat, &length);
    const struct record head = {
        .kind = RECORD_COMMIT, .id = journal->head, .parent = journal->repeat_parent};
    int rc = log_record(journal, head, changes, length, err);
    /* With no room to log it again, those that have it go on without the others. */
    keep_only(&journal->synced, &journal->holders);
    if (rc == -ENOSPC && backend_set_count(&journal->synced) >= journal_floor(journal)) {
        meta_lock(journal->meta);
        journal->holders = journal->synced;
        rc = meta_unlock(journal->meta, err);
    }
    if (rc == 0)
        g_clear_pointer(&journal->repeat, g_bytes_unref);
    return rc;
}

/* Needs the meta lock. After a power cut the database must be newer than any copy that has stopped
 * being kept, or that copy's end would pass for the log's. A backend that failed may have taken the
 * commit all the same, so the next one is synced too. */
static bool outrun_former_holders(struct journal *journal)
{
    if (memcmp(&journal->holders, &journal->last_holders, sizeof journal->holders) != 0)
        journal->syncs_due = 2;
    journal->last_holders = journal->holders;
    if (journal->syncs_due == 0)
        return true;
    changes_save(journal->meta);
    const bool synced = journal->meta->head_is_saved && wal_sync(journal->meta, NULL) == 0;
    journal->syncs_due -= synced;
    return synced;
}

/* Only the thread that commits changes the cut, so it is read here without the meta lock. */
static int log_cut(struct journal *journal, struct error *err)
{
    struct meta *meta = journal->meta;
    const struct record record = {
        .kind = RECORD_COMMIT,
        .id = {fleet_next_serial(journal->fleet), journal->stamp.token},
        .parent = journal->head,
    };
    int rc = repeat_head(journal, err);
    if (rc == 0)
        rc = log_record(journal, record, meta->cut->data, meta->cut->len, err);
    if (rc < 0)
        return rc;
    journal->head = record.id;
    meta_lock(meta);
    changes_logged(meta, record.id);
    changes_save_if_due(meta);
    const bool outrun = outrun_former_holders(journal);
    rc = meta_unlock(meta, err);
    /* If the database's disk will not have it, the stamps say how far the pool has come. */
    if (!outrun) {
        journal->stamp.commit = record.id.serial;
        fleet_claim(journal->fleet, journal->stamp);
    }
    return rc;
}

/* A snapshot that fails leaves the commit to do with the holders that there are. */
static void find_more_holders(struct journal *journal)
{
    pthread_mutex_unlock(&journal->log_turn);
    (void)snapshot_urgently(journal, NULL);
    pthread_mutex_lock(&journal->log_turn);
}

static int commit_in_turn(struct journal *journal, struct error *err)
{
    struct meta *meta = journal->meta;
    meta_lock(meta);
    if (meta->cut->len == 0)
        changes_save(meta);
    /* An epoch's first commit is made even if it is empty: it outranks whatever a crash left
     * unfinished on a backend that is away, whose blocks may now be swept up. */
    const bool due = meta->cut->len > 0 || journal->head.token != journal->stamp.token;
    journal->holders = journal_unbroken(journal, &journal->holders);
    const bool may_snapshot = !snapshot_must_wait(journal);
    int rc = meta_unlock(meta, err);
    if (rc < 0 || !due)
        return rc;

    const bool too_few = backend_set_count(&journal->holders) < journal_floor(journal);
    const bool snapshot_first = too_few || (may_snapshot && is_weaker_than_data(journal));
    if (snapshot_first)
        find_more_holders(journal);
    rc = log_cut(journal, err);
    if (rc < 0 && rc != -EROFS && !snapshot_first) {
        find_more_holders(journal);
        rc = log_cut(journal, err);
    } else if (rc == 0 && !snapshot_first && may_snapshot && is_weaker_than_data(journal)) {
        find_more_holders(journal); /* this very commit has cost some */
    }
    return rc;
}

int journal_commit(struct journal *journal, struct error *err)
{
    if (!journal->writable)
        return error_set(err, -EROFS, "the pool is read-only");
    pthread_mutex_lock(&journal->log_turn);
    const int rc = commit_in_turn(journal, err);
    pthread_mutex_unlock(&journal->log_turn);
    return rc;
}

void journal_health(struct journal *journal, struct journal_health *health)
{
    const struct backend_set holders = journal_unbroken(journal, &journal->holders);
    *health = (struct journal_health){
        .copies = backend_set_count(&holders),
        .snapshot_bytes = journal->base_bytes,
        .log_bytes = journal->log_bytes,
    };
    EACH_BACKEND(id)
        health->holds[id] = backend_set_has(&holders, id);
}
