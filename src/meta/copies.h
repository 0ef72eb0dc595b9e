/* What the files that keep the metadata copies share.
 *
 * A backend's copy is whole when it has the base snapshot and every commit since. Such a backend is
 * a holder. One that misses a commit is a holder no more, until a new snapshot is written to it. */
#pragma once

#include "corefs/journal.h"
#include "database.h"

struct journal {
    struct meta *meta;
    struct fleet *fleet;
    struct uuid pool;
    bool writable;
    struct stamp stamp;

    /* The turns are held across backend I/O, by committers and by upkeep only. They are taken in
     * this order, and before the meta lock. */
    pthread_mutex_t snapshot_turn, log_turn;

    /* Guarded by the log turn. */
    struct commit_id head;
    uint64_t log_file, log_offset; /* where the next record goes; file 0 for a new one */
    uint64_t log_paved;            /* how far that file has been filled with zeros */
    struct backend_set joining;    /* receive the log while their snapshot is written */
    GBytes *repeat;                /* the head's changes, if some holder may lack them */
    struct commit_id repeat_parent;
    struct backend_set synced;       /* the holders that have the head for sure */
    struct backend_set last_holders; /* at the last commit */
    unsigned syncs_due;

    /* Changed under the log turn and the meta lock, and read under either. */
    struct backend_set holders;
    uint64_t arrivals[BACKEND_SLOTS]; /* of each holder or joiner, when it became one */
    uint64_t base, base_bytes;
    uint64_t log_bytes, log_files; /* since the base */

    /* Guarded by the meta lock. */
    int64_t snapshot_failed_at, fell_short_at;
    struct backend_set fell_short; /* the holders wanted, if the last snapshot made fewer */
};

/* journal.c */

unsigned backend_set_count(const struct backend_set *set);
/* Those of the set that have stayed online since they joined it. */
struct backend_set journal_unbroken(const struct journal *journal, const struct backend_set *set);
/* The fewest copies with which a commit may be acknowledged. */
unsigned journal_floor(const struct journal *journal);
/* Appends a record to one file on each of `to`, and takes out of `to` those that failed. Returns
 * the most telling of their errors. */
int journal_spread(struct journal *journal, struct file_name file, uint64_t offset,
                   const struct span *record, struct backend_set *to);
/* Removes a file that was begun in vain, wherever it is. */
void journal_discard(struct journal *journal, struct file_name file);
/* Needs the log turn. */
int journal_log_note(struct journal *journal, struct error *err);

/* snapshot.c */

/* As journal_snapshot, but settles for as few copies as a commit needs. */
int snapshot_urgently(struct journal *journal, struct error *err);

/* holders.c; these need the meta lock. */

/* Unless `mind_room`, a holder keeps its place though it has no room for a second copy. */
struct backend_set choose_holders(const struct journal *journal, bool mind_room);
/* Whether the last snapshot failed only a moment ago. */
bool snapshot_must_wait(const struct journal *journal);
/* Whether one would make more holders than there are. */
bool snapshot_would_add(const struct journal *journal);

/* reader.c */

/* Reads the records of one file. */
struct reader {
    struct fleet *fleet;
    struct uuid pool;
    backend_id backend;
    struct file_entry file;
    struct span window;
    uint64_t window_at;
};

void reader_release(struct reader *reader);
/* The bytes of the whole, undamaged record at `offset`, good until the next call; or NULL. */
const uint8_t *reader_get(struct reader *reader, uint64_t offset, struct record *record);
/* The same for the first record at or after `*offset`, which it moves to where that starts. */
const uint8_t *reader_find(struct reader *reader, uint64_t *offset, struct record *record);

/* survey.c */

/* The metadata files of all backends that answer. */
struct survey {
    struct fleet *fleet;
    struct uuid pool;
    GArray *files[BACKEND_SLOTS]; /* of struct file_entry, or NULL */
};

void survey_take(struct survey *survey, struct fleet *fleet, struct uuid pool);
void survey_release(struct survey *survey);
/* A reader for a file, of size 0 if the backend lacks it. */
struct reader survey_open(const struct survey *survey, backend_id id, struct file_name name);

struct found_record {
    struct record record;
    backend_id backend;
    uint64_t file, offset;
};

/* Adds a struct found_record for each good record in the backend's logs after the file `after`. */
void survey_log(const struct survey *survey, backend_id id, uint64_t after, GArray *found);
/* The last good record in the backend's logs. */
bool survey_tail(const struct survey *survey, backend_id id, struct found_record *tail);
GBytes *survey_changes(const struct survey *survey, const struct found_record *found);
/* Reads a snapshot's record from whichever of `from` has it undamaged; NULL if none does. */
GBytes *survey_snapshot_part(const struct survey *survey, const struct backend_set *from,
                             uint64_t file, uint64_t offset, struct record *record);

/* replay.c */

/* The records that lead from `start` to the newest commit that can be reached, in order. */
GArray *chain_from(GArray *found, struct commit_id start);
/* Applies that chain. Raises `newest` to the highest commit of which there is any trace. */
int replay_log(struct meta *meta, const struct survey *survey, uint64_t *newest, struct error *err);
