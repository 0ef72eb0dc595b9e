/* Changing the pool's backends: add, replace, offline, online and domain. Each checks all
 * that it can before it changes anything, and returns once the change is committed. */
#include "members.h"

#include "corefs/log.h"

#include <errno.h>
#include <string.h>

static bool pick_slot(const GArray *records, backend_id *id)
{
    bool used[BACKEND_SLOTS] = {0};
    for (guint i = 0; i < records->len; i++) {
        used[record_at(records, i)->id] = true;
        if (record_at(records, i)->heir != NO_BACKEND)
            used[record_at(records, i)->heir] = true;
    }
    EACH_BACKEND(slot) {
        *id = slot;
        if (!used[slot])
            return true;
    }
    return false;
}

/* Adds the backends that a new directory must stay apart from, as they were last seen: looking at
 * them now might hang. */
static int list_neighbours(struct upkeep *upkeep, const char *directory, const GArray *records,
                           const struct backend_record *replaced, GArray *others, struct error *err)
{
    for (guint i = 0; i < records->len; i++) {
        const struct backend_record *record = record_at(records, i);
        const struct backend_health health = fleet_health(upkeep->fleet, record->id);
        const bool away = !backend_is_readable(health.state);
        if (record == replaced || (away && record->role == ROLE_REPLACED))
            continue;
        if (away && strcmp(record->path, directory) == 0)
            return error_set(err, -EEXIST,
                             "%s is the path of a backend that is missing; mount that again, or "
                             "use: corefs-ctl replace",
                             directory);
        struct directory_facts other = {.device = away ? UINT64_MAX : health.device,
                                        .inode = health.inode};
        g_strlcpy(other.path, record->path, sizeof other.path);
        g_array_append_val(others, other);
    }
    return 0;
}

static int vet_newcomer(struct upkeep *upkeep, const char *directory, const GArray *records,
                        const struct backend_record *replaced, struct backend_record *record,
                        struct error *err)
{
    g_autoptr(GArray) others = g_array_new(FALSE, FALSE, sizeof(struct directory_facts));
    struct directory_facts facts;
    int rc = directory_inspect(directory, upkeep_deadline(upkeep), &facts, err);
    if (rc == 0)
        rc = list_neighbours(upkeep, facts.path, records, replaced, others, err);
    if (rc == 0)
        rc = store_vet_backend(&facts, others, meta_settings(upkeep->meta)->shared_devices, err);
    if (rc < 0)
        return rc;
    if (!pick_slot(records, &record->id))
        return error_set(err, -ENOSPC,
                         "too many replaced backends still hold blocks; repair first");
    record->uuid = uuid_new();
    record->role = ROLE_ACTIVE;
    record->offline = false;
    record->heir = NO_BACKEND;
    g_strlcpy(record->path, facts.path, sizeof record->path);
    return 0;
}

static void put_and_probe(struct upkeep *upkeep, const struct backend_record *record)
{
    backend_put(upkeep->meta, record);
    fleet_set(upkeep->fleet, record->id, record->uuid, record->path, record->offline);
    (void)meta_unlock(upkeep->meta, NULL);
    fleet_probe(upkeep->fleet, MEMBER_PATIENCE_MS);
}

/* It is online before the map lists it, or a row written in between would owe it a block. */
static int label_and_probe(struct upkeep *upkeep, const struct backend_record *record,
                           struct error *err)
{
    const struct label label = {meta_settings(upkeep->meta)->uuid, record->uuid};
    const int rc = directory_label(record->path, &label, err);
    if (rc < 0)
        return rc;
    fleet_set(upkeep->fleet, record->id, record->uuid, record->path, false);
    fleet_probe(upkeep->fleet, MEMBER_PATIENCE_MS);
    return 0;
}

int upkeep_add(struct upkeep *upkeep, const char *directory, const char *domain, struct error *err)
{
    AUTO(change_end) struct change change = {0};
    struct backend_record record = {0};
    int rc = change_begin(upkeep, &change, err);
    if (rc == 0)
        rc = store_vet_domain(domain, err);
    if (rc == 0)
        rc = vet_newcomer(upkeep, directory, change.records, NULL, &record, err);
    if (rc < 0)
        return rc;
    record.position = record_at(change.records, change.records->len - 1)->position + 1;
    g_strlcpy(record.domain, domain ? domain : "", sizeof record.domain);
    g_array_append_val(change.records, record);
    rc = store_vet_spread(change.records, upkeep->code, err);
    if (rc == 0)
        rc = label_and_probe(upkeep, &record, err);
    if (rc < 0)
        return rc;

    meta_lock(upkeep->meta);
    meta_set_counter(upkeep->meta, COUNTER_REBALANCE_AT, 1);
    backend_put(upkeep->meta, &record);
    (void)meta_unlock(upkeep->meta, NULL);
    return store_commit(upkeep->store, err);
}

int upkeep_replace(struct upkeep *upkeep, const char *backend, const char *directory,
                   struct error *err)
{
    AUTO(change_end) struct change change = {0};
    int rc = change_begin_on(upkeep, backend, &change, err);
    if (rc < 0)
        return rc;
    struct backend_record *old = change.subject;
    if (old->role == ROLE_REPLACED)
        return error_set(err, -EINVAL, "backend %s has been replaced already", old->path);
    struct backend_record heir = *old;
    rc = vet_newcomer(upkeep, directory, change.records, old, &heir, err);
    if (rc == 0)
        rc = label_and_probe(upkeep, &heir, err);
    if (rc < 0)
        return rc;

    old->role = ROLE_REPLACED;
    old->heir = heir.id;
    meta_lock(upkeep->meta);
    backend_put(upkeep->meta, old);
    backend_put(upkeep->meta, &heir);
    /* If its blocks have been rebuilt on the others already, the heir takes a share back. */
    if (backend_usage(upkeep->meta, old->id).live == 0)
        meta_set_counter(upkeep->meta, COUNTER_REBALANCE_AT, 1);
    (void)meta_unlock(upkeep->meta, NULL);
    return store_commit(upkeep->store, err);
}

/* The backend is let go of even if too few are left to record it. */
int upkeep_offline(struct upkeep *upkeep, const char *backend, struct error *err)
{
    AUTO(change_end) struct change change = {0};
    int rc = change_begin_on(upkeep, backend, &change, err);
    if (rc < 0)
        return rc;
    struct backend_record *record = change.subject;
    record->offline = true;
    meta_lock(upkeep->meta);
    put_and_probe(upkeep, record);
    fleet_let_go(upkeep->fleet, record->id);
    log_event(LEVEL_INFO, "backend %s is offline", record->path);
    return store_commit(upkeep->store, err);
}

static int find_by_label(struct upkeep *upkeep, struct change *change,
                         const struct directory_facts *facts, struct error *err)
{
    if (!facts->labelled)
        return error_set(err, -ENOENT,
                         "%s has no label: mount the backend there, or adopt an empty directory "
                         "with corefs-ctl replace or add",
                         facts->path);
    if (!uuid_same(facts->label.pool, meta_settings(upkeep->meta)->uuid))
        return error_set(err, -EINVAL, "%s belongs to another pool, and is left untouched",
                         facts->path);
    if (change_find(change, uuid_to_text(facts->label.backend).text, NULL) < 0)
        return error_set(err, -ENOENT,
                         "%s holds a backend that has been removed or replaced; empty it, and use "
                         "corefs-ctl add",
                         facts->path);
    if (backend_is_readable(fleet_health(upkeep->fleet, change->subject->id).state) &&
        strcmp(change->subject->path, facts->path) != 0)
        return error_set(err, -EEXIST,
                         "%s is a copy of the backend %s, which is online; it is left untouched",
                         facts->path, change->subject->path);
    return 0;
}

/* Locked. */
static void move_subject(const struct change *change, const char *path)
{
    struct fleet *fleet = change->upkeep->fleet;
    backend_move(change->upkeep->meta, change->records, change->subject, path);
    for (guint i = 0; i < change->records->len; i++) {
        const struct backend_record *other = record_at(change->records, i);
        struct backend_text text;
        fleet_text(fleet, other->id, &text);
        if (other != change->subject && strcmp(text.path, path) == 0 &&
            strcmp(other->path, path) != 0)
            fleet_set(fleet, other->id, other->uuid, other->path, other->offline);
    }
}

int upkeep_online(struct upkeep *upkeep, const char *directory, struct error *err)
{
    AUTO(change_end) struct change change = {0};
    struct directory_facts facts;
    int rc = directory_inspect(directory, upkeep_deadline(upkeep), &facts, err);
    if (rc >= 0)
        rc = change_begin(upkeep, &change, err);
    if (rc >= 0)
        rc = find_by_label(upkeep, &change, &facts, err);
    if (rc < 0)
        return rc;
    struct backend_record *record = change.subject;
    const bool is_online = fleet_health(upkeep->fleet, record->id).state == BACKEND_ONLINE;
    record->offline = false;
    record->role = record->role == ROLE_DRAINING ? ROLE_ACTIVE : record->role;
    meta_lock(upkeep->meta);
    move_subject(&change, facts.path);
    if (is_online) {
        backend_put(upkeep->meta, record);
        (void)meta_unlock(upkeep->meta, NULL);
    } else {
        put_and_probe(upkeep, record);
        if (fleet_health(upkeep->fleet, record->id).state == BACKEND_ONLINE)
            log_event(LEVEL_INFO, "backend %s is online", record->path);
    }
    return store_commit(upkeep->store, err);
}

int upkeep_set_domain(struct upkeep *upkeep, const char *backend, const char *domain,
                      struct error *err)
{
    AUTO(change_end) struct change change = {0};
    int rc = change_begin_on(upkeep, backend, &change, err);
    if (rc == 0)
        rc = store_vet_domain(domain, err);
    if (rc < 0)
        return rc;
    g_strlcpy(change.subject->domain, domain, sizeof change.subject->domain);
    rc = store_vet_spread(change.records, upkeep->code, err);
    return rc < 0 ? rc : change_put(&change, err);
}
