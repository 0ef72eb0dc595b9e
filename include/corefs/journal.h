/* The metadata copies: a snapshot and a log of every commit since, on m + 2 backends. A commit is
 * made when the log has it; the database follows the log. Unless it says otherwise, call each
 * without the meta lock. */
#pragma once

#include "corefs/meta.h"

struct journal;

/* Fills the fleet with the pool's backends, and rolls the database forward to the newest commit on
 * them, or refuses it with -ESTALE. If `writable`, claims the backends for a new epoch. */
int journal_open(struct meta *meta, struct fleet *fleet, bool writable, struct journal **journal,
                 struct error *err);
/* False if it was opened read-only, or if newer commits may be on backends that are missing. */
bool journal_is_writable(const struct journal *journal);
/* Leaves the last commit's number in the stamps. Takes NULL. */
void journal_close(struct journal *journal);

/* Logs what has been cut, whose blocks must be durable, and then commits it to the database. After
 * a failure, that cut goes into the next commit. One thread at a time may cut and commit. */
int journal_commit(struct journal *journal, struct error *err);

struct journal_health {
    unsigned copies;
    uint64_t snapshot_bytes, log_bytes; /* of one copy */
    bool holds[BACKEND_SLOTS];
};

/* This one needs the meta lock. */
void journal_health(struct journal *journal, struct journal_health *health);

/* Whether a copy could be made again, or the log has outgrown its snapshot. With `tidy`, a much
 * shorter log counts. */
bool journal_snapshot_is_due(struct journal *journal, bool tidy);
/* Writes a snapshot to the best backends, and removes all older copies. Commits go on meanwhile. */
int journal_snapshot(struct journal *journal, struct error *err);

/* Reads every copy whole; adds a string to `problems` for each damaged one. With `drop`, those no
 * longer count as copies, so that a snapshot is due. */
void journal_verify(struct journal *journal, bool drop, GPtrArray *problems);

/* Builds the database `file` from the copies on these backends. If they are known to lack the
 * latest commits, that is -ESTALE unless `accept_loss`. */
int journal_restore(const char *file, struct fleet *fleet, struct uuid pool, bool accept_loss,
                    struct error *err);
