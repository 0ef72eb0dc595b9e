/* Opens the journal: compares the database with the backends, takes them over from any earlier
 * writer, and works out which of them hold a whole copy. */
#include "copies.h"

#include "corefs/clock.h"
#include "corefs/log.h"

#include <errno.h>

struct opening {
    struct journal *journal;
    GArray *records; /* the backends that the fleet has been given */
    struct survey survey;
    GArray *tails; /* the last record on each backend that has one */
    uint64_t newest;
    bool backends_changed; /* at the last look */
};

static void opening_release(struct opening *opening)
{
    g_array_unref(opening->records);
    g_array_unref(opening->tails);
    survey_release(&opening->survey);
}

static const struct backend_record *find_record(const GArray *records, backend_id id)
{
    for (guint i = 0; i < records->len; i++)
        if (g_array_index(records, struct backend_record, i).id == id)
            return &g_array_index(records, struct backend_record, i);
    return NULL;
}

/* Rolling forward may add, move or remove backends. */
static int enlist_backends(struct opening *opening, struct error *err)
{
    struct journal *journal = opening->journal;
    g_autoptr(GArray) before = opening->records;
    meta_lock(journal->meta);
    opening->records = backends_list(journal->meta);
    const int rc = meta_unlock(journal->meta, err);
    bool changed = false;
    EACH_BACKEND(id) {
        const struct backend_record *was = find_record(before, id);
        const struct backend_record *is = find_record(opening->records, id);
        if (was && !is)
            fleet_drop(journal->fleet, id);
        if (is && (!was || !uuid_same(was->uuid, is->uuid) || was->offline != is->offline ||
                   strcmp(was->path, is->path) != 0)) {
            fleet_set(journal->fleet, id, is->uuid, is->path, is->offline);
            changed = true;
        }
    }
    opening->backends_changed = changed;
    if (changed)
        fleet_probe(journal->fleet, NEVER);
    return rc;
}

static void read_tails(struct opening *opening)
{
    struct journal *journal = opening->journal;
    survey_release(&opening->survey);
    survey_take(&opening->survey, journal->fleet, journal->pool);
    g_array_set_size(opening->tails, 0);
    opening->newest = MAX(opening->newest, fleet_newest_stamp(journal->fleet).commit);
    EACH_BACKEND(id) {
        struct found_record tail;
        if (survey_tail(&opening->survey, id, &tail)) {
            g_array_append_val(opening->tails, tail);
            opening->newest = MAX(opening->newest, tail.record.id.serial);
        }
    }
}

/* A writer that is still running may commit faster than its log can be read, so until the claim
 * has stopped it, reaching what was newest at the last look will do. */
static int roll_forward(struct opening *opening, struct error *err)
{
    struct meta *meta = opening->journal->meta;
    for (uint64_t goal = UINT64_MAX;;) {
        int rc = enlist_backends(opening, err);
        if (rc < 0)
            return rc;
        read_tails(opening);
        const uint64_t before = meta->head.serial;
        if (opening->newest <= MAX(before, meta->excused) ||
            (before >= goal && !opening->backends_changed && !opening->journal->writable))
            return 0;
        rc = replay_log(meta, &opening->survey, &opening->newest, err);
        if (rc < 0)
            return error_wrap(err, rc, "roll the database forward");
        goal = opening->newest;
        if (meta->head.serial == before)
            return error_set(err, -ESTALE,
                             "database %s: it is older than the backends, and their log does not "
                             "reach back to it",
                             meta->file);
    }
}

/* After a crash the database may lack commits that were acknowledged. If no backend that is here
 * has the log's end, going on from the database would throw those away. */
static bool may_lack_commits(const struct opening *opening)
{
    const struct journal *journal = opening->journal;
    const struct meta *meta = journal->meta;
    const struct stamp stamp = fleet_newest_stamp(journal->fleet);
    if ((stamp.commit == meta->head.serial && stamp.epoch == epoch_of(stamp.commit)) ||
        meta->excused > meta->head.serial)
        return false;
    for (guint i = 0; i < opening->tails->len; i++) {
        const struct found_record *tail = &g_array_index(opening->tails, struct found_record, i);
        if (commit_same(tail->record.id, meta->head) &&
            backend_set_has(&tail->record.holders, tail->backend))
            return false;
    }
    unsigned unseen = 0;
    for (guint i = 0; i < opening->records->len; i++)
        unseen +=
            !opening->survey.files[g_array_index(opening->records, struct backend_record, i).id];
    return unseen >= MIN(2, meta->settings.code.n - meta->settings.code.k);
}

static void find_repeat(struct opening *opening)
{
    struct journal *journal = opening->journal;
    for (guint i = 0; i < opening->tails->len && !journal->repeat; i++) {
        const struct found_record *tail = &g_array_index(opening->tails, struct found_record, i);
        if (tail->record.kind == RECORD_COMMIT && commit_same(tail->record.id, journal->head)) {
            journal->repeat = survey_changes(&opening->survey, tail);
            journal->repeat_parent = tail->record.parent;
        }
    }
}

static void measure_log(struct journal *journal, const GArray *files)
{
    journal->log_bytes = journal->log_files = 0;
    for (guint i = 0; i < files->len; i++) {
        const struct file_entry *file = &g_array_index(files, struct file_entry, i);
        if (file->name.kind == FILE_LOG && file->name.serial > journal->base) {
            journal->log_bytes += file->size;
            journal->log_files++;
        }
    }
}

/* An empty append syncs the file and its folder, and needs no room. */
static void sync_tails(const struct opening *opening)
{
    struct journal *journal = opening->journal;
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(journal->fleet);
    backend_id asked[BACKEND_SLOTS];
    unsigned count = 0;
    for (guint i = 0; i < opening->tails->len; i++) {
        const struct found_record *tail = &g_array_index(opening->tails, struct found_record, i);
        if (!backend_set_has(&journal->holders, tail->backend) ||
            !commit_same(tail->record.id, journal->head))
            continue;
        io_submit(batch, &(struct io_request){.kind = IO_APPEND,
                                              .backend = tail->backend,
                                              .file = {FILE_LOG, tail->file}});
        asked[count++] = tail->backend;
    }
    io_wait(batch);
    for (unsigned i = 0; i < count; i++)
        backend_set_put(&journal->synced, asked[i], io_result(batch, i) == 0);
}

/* A crash may have kept the last commit from some holders: a writer logs it again before it builds
 * on it. If all have it, perhaps only in their caches, a sync will do. */
static void find_holders(struct opening *opening)
{
    struct journal *journal = opening->journal;
    find_repeat(opening);
    for (guint i = 0; i < opening->tails->len; i++) {
        const struct record *record = &g_array_index(opening->tails, struct found_record, i).record;
        if (commit_same(record->id, journal->head) && record->base > journal->base) {
            journal->base = record->base;
            journal->base_bytes = record->base_bytes;
        }
    }

    bool some_behind = false;
    for (guint i = 0; i < opening->tails->len; i++) {
        const struct found_record *tail = &g_array_index(opening->tails, struct found_record, i);
        const backend_id id = tail->backend;
        const bool behind = journal->repeat && commit_same(tail->record.id, journal->repeat_parent);
        const struct file_name base = {FILE_SNAPSHOT, journal->base};
        if ((behind || commit_same(tail->record.id, journal->head)) &&
            tail->record.base == journal->base && backend_set_has(&tail->record.holders, id) &&
            survey_open(&opening->survey, id, base).file.size == journal->base_bytes) {
            backend_set_put(&journal->holders, id, true);
            journal->arrivals[id] = fleet_health(journal->fleet, id).arrivals;
            measure_log(journal, opening->survey.files[id]);
            some_behind |= behind;
        }
    }
    if (journal->repeat && journal->writable)
        sync_tails(opening);
    const bool all_synced =
        backend_set_count(&journal->synced) == backend_set_count(&journal->holders);
    if (journal->writable ? all_synced : !some_behind)
        g_clear_pointer(&journal->repeat, g_bytes_unref);
}

/* A writer that is still running looks at the stamps after each commit. So any commit that it
 * acknowledges is in the log by the time that the new stamps are, and a second look finds it. */
static int claim(struct opening *opening, struct error *err)
{
    struct journal *journal = opening->journal;
    const uint64_t commit = journal->meta->head.serial;
    const uint64_t last = MAX(MAX(commit, opening->newest), journal->meta->excused);
    journal->stamp = (struct stamp){
        .epoch = MAX(fleet_newest_stamp(journal->fleet).epoch, epoch_of(last)) + 1,
        .token = (uint64_t)g_random_int() << 32 | g_random_int() | 1,
        .commit = commit,
    };
    if (journal->stamp.epoch >= epoch_of(INT64_MAX))
        return error_set(err, -EOVERFLOW, "the pool has been opened for writing too many times");
    fleet_claim(journal->fleet, journal->stamp);
    if (fleet_is_superseded(journal->fleet))
        return error_set(err, -EBUSY, "another writer is taking the pool's backends right now");
    journal->writable = true;
    return roll_forward(opening, err);
}

static void journal_free(struct journal *journal)
{
    g_clear_pointer(&journal->repeat, g_bytes_unref);
    pthread_mutex_destroy(&journal->snapshot_turn);
    pthread_mutex_destroy(&journal->log_turn);
    g_free(journal);
}

int journal_open(struct meta *meta, struct fleet *fleet, bool writable, struct journal **journal,
                 struct error *err)
{
    struct journal *opened = g_new(struct journal, 1);
    *opened = (struct journal){.meta = meta, .fleet = fleet, .pool = meta->settings.uuid};
    pthread_mutex_init(&opened->snapshot_turn, NULL);
    pthread_mutex_init(&opened->log_turn, NULL);
    AUTO(opening_release)
    struct opening opening = {
        .journal = opened,
        .records = g_array_new(FALSE, FALSE, sizeof(struct backend_record)),
        .tails = g_array_new(FALSE, FALSE, sizeof(struct found_record)),
    };

    int rc = roll_forward(&opening, err);
    if (rc == 0 && writable && may_lack_commits(&opening))
        log_event(LEVEL_ERROR,
                  "the pool was not closed cleanly, and every backend with its latest commits is "
                  "missing: it stays read-only until it is opened with one of them back; if they "
                  "have moved, name them to corefs-fsck --recover");
    else if (rc == 0 && writable)
        rc = claim(&opening, err);
    if (rc < 0) {
        journal_free(opened);
        return rc;
    }
    opened->head = meta->head;
    find_holders(&opening);
    *journal = opened;
    return 0;
}

bool journal_is_writable(const struct journal *journal)
{
    return journal->writable;
}

void journal_close(struct journal *journal)
{
    if (!journal)
        return;
    if (journal->writable && !meta_has_failed(journal->meta))
        changes_save(journal->meta);
    if (journal->writable && !fleet_is_superseded(journal->fleet)) {
        journal->stamp.commit = journal->head.serial;
        fleet_claim(journal->fleet, journal->stamp);
    }
    journal_free(journal);
}
