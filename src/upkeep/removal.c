/* Taking a backend out of the pool. Repair moves its blocks away; once nothing names it any more,
 * it is retired. The same ends a backend that has been replaced. */
#include "members.h"

#include "corefs/log.h"
#include "corefs/text.h"

#include <errno.h>
#include <string.h>

enum {
    IDLE_ROUNDS = 6,
    ROUND_PAUSE_US = 100 * 1000,
};

/* Locked. */
static bool is_named(struct meta *meta, backend_id id)
{
    for (struct shape shape = {0}; shape_next(meta, shape.id, &shape);)
        for (unsigned r = 0; r < shape.layout.matrix.rows; r++)
            if (memchr(shape.layout.home[r], id, shape.layout.matrix.n))
                return true;
    return false;
}

/* Locked. */
static bool find_retiree(struct upkeep *upkeep, struct backend_record *retiree)
{
    const struct roster *roster = store_fresh_roster(upkeep->store);
    struct journal_health journal;
    journal_health(store_journal(upkeep->store), &journal);
    for (unsigned i = 0; i < roster->count; i++) {
        const backend_id id = roster->ids[i];
        const struct member *member = &roster->members[id];
        if (member->role == ROLE_ACTIVE || member->usage.size > 0 ||
            (journal.holds[id] && member->health.state == BACKEND_ONLINE) ||
            is_named(upkeep->meta, id))
            continue;
        g_autoptr(GArray) records = backends_list(upkeep->meta);
        if (i < records->len)
            *retiree = *record_at(records, i);
        return i < records->len;
    }
    return false;
}

/* Locked. Whatever named it as heir goes on to its own heir. */
static void strike_off(struct meta *meta, const struct backend_record *retiree)
{
    g_autoptr(GArray) records = backends_list(meta);
    for (guint i = 0; i < records->len; i++) {
        struct backend_record *record = record_at(records, i);
        if (record->heir == retiree->id) {
            record->heir = retiree->heir;
            backend_put(meta, record);
        }
    }
    backend_remove(meta, retiree->id);
}

/* What is left of corefs on it is cleared away, so that it can be used again. */
static void clear(struct upkeep *upkeep, const struct backend_record *retiree)
{
    fleet_release(upkeep->fleet);
    const int rc =
        io_run(upkeep->fleet, &(struct io_request){.kind = IO_UNLABEL, .backend = retiree->id});
    fleet_drop(upkeep->fleet, retiree->id);
    fleet_let_go(upkeep->fleet, retiree->id);
    if (rc < 0 && rc != -ENODEV)
        log_event(LEVEL_WARNING, "clear the backend %s: %s", retiree->path, g_strerror(-rc));
    if (upkeep->options.background)
        log_event(LEVEL_INFO, "the %s backend %s is no longer part of the pool",
                  retiree->role == ROLE_REPLACED ? "replaced" : "removed", retiree->path);
}

int retire_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct backend_record retiree;
    /* A command may be stuck on a directory that it was given. */
    if (pthread_mutex_trylock(&upkeep->change_lock) != 0)
        return STEP_IDLE;
    meta_lock(upkeep->meta);
    const bool found = find_retiree(upkeep, &retiree);
    if (found)
        strike_off(upkeep->meta, &retiree);
    int rc = step_end(upkeep, pass, 0);
    if (found && rc == 0)
        rc = store_commit(upkeep->store, pass->err);
    if (found && rc == 0)
        clear(upkeep, &retiree);
    else if (found)
        fleet_drop(upkeep->fleet, retiree.id);
    pthread_mutex_unlock(&upkeep->change_lock);
    return rc < 0 || !found ? rc : STEP_WORKED;
}

/* Locked. */
static int vet_room(struct upkeep *upkeep, const struct backend_record *leaving, struct error *err)
{
    g_autofree struct roster *roster = g_memdup2(store_fresh_roster(upkeep->store), sizeof *roster);
    uint64_t live = 0;
    for (unsigned i = 0; i < roster->count; i++)
        live += roster->members[roster->ids[i]].usage.live;
    roster->members[leaving->id].role = ROLE_DRAINING;
    const unsigned n = roster->code.n;
    const uint64_t owed = roster->owed_to_xor;
    unsigned width = 0;
    const uint64_t room = roster_column_room(roster, true, &width);
    if (width < n)
        return error_set(err, -EINVAL,
                         "without it, too few backends would be online to hold a row of %u blocks; "
                         "bring the missing ones back, or add one",
                         n);
    if (room < live / n + owed)
        return error_set(
            err, -ENOSPC,
            "the other backends lack %s of the room for its data; delete files, or add "
            "a backend",
            text_size((live / n + owed - room) * n).text);
    return 0;
}

static int start_draining(struct upkeep *upkeep, const char *backend,
                          struct backend_record *leaving, struct error *err)
{
    AUTO(change_end) struct change change = {0};
    int rc = change_begin_on(upkeep, backend, &change, err);
    if (rc < 0)
        return rc;
    struct backend_record *record = change.subject;
    *leaving = *record;
    if (record->role != ROLE_ACTIVE)
        return 0;
    record->role = ROLE_DRAINING;
    rc = store_vet_spread(change.records, upkeep->code, err);
    if (rc == 0) {
        meta_lock(upkeep->meta);
        rc = vet_room(upkeep, record, err);
        (void)meta_unlock(upkeep->meta, NULL);
    }
    return rc < 0 ? error_wrap(err, rc, "remove %s", record->path) : change_put(&change, err);
}

static bool is_listed(struct upkeep *upkeep, const struct backend_record *record, uint64_t *held)
{
    meta_lock(upkeep->meta);
    const struct member *member = &store_fresh_roster(upkeep->store)->members[record->id];
    const bool listed = member->listed;
    *held = member->usage.size;
    (void)meta_unlock(upkeep->meta, NULL);
    return listed;
}

/* Moving blocks leaves waste on the others, and a write that began earlier may still land on it, so
 * this goes round for as long as the backend is getting emptier. */
int upkeep_remove(struct upkeep *upkeep, const char *backend, const struct progress *progress,
                  struct error *err)
{
    const unsigned tasks = TASK_BIT(TASK_COPIES) | TASK_BIT(TASK_REPAIR) | TASK_BIT(TASK_REAP) |
                           TASK_BIT(TASK_RELEASE) | TASK_BIT(TASK_RETIRE) | TASK_BIT(TASK_COMPACT) |
                           TASK_BIT(TASK_RELAY);
    struct backend_record leaving;
    int rc = start_draining(upkeep, backend, &leaving, err);
    uint64_t left = UINT64_MAX;
    for (unsigned idle = 0; rc == 0;) {
        const uint64_t before = left;
        rc = run_pass(upkeep, command_pass(upkeep, tasks, err), progress);
        if (!is_listed(upkeep, &leaving, &left))
            break;
        idle = left < before ? 0 : idle + 1;
        if (rc == 0 && idle > IDLE_ROUNDS)
            rc = error_set(
                err, -EIO,
                "remove %s: some of its blocks cannot be read or have no place to go; see "
                "corefs-ctl status, or keep it with corefs-ctl online",
                leaving.path);
        g_usleep(idle * ROUND_PAUSE_US);
    }
    fleet_release(upkeep->fleet);
    return rc;
}
