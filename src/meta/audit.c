/* Reads each holder's copy from end to end, to see that it alone could rebuild the database. */
#include "copies.h"

struct audit {
    struct survey survey;
    uint64_t base;
    struct commit_id head, repeat_parent;
    bool has_repeat;
};

static bool snapshot_is_whole(const struct audit *audit, backend_id id, struct commit_id *commit)
{
    struct backend_set only = {0};
    backend_set_put(&only, id, true);
    struct record record = {.kind = RECORD_PART};
    for (uint64_t offset = 0; record.kind != RECORD_END; offset += record.size) {
        g_autoptr(GBytes) changes =
            survey_snapshot_part(&audit->survey, &only, audit->base, offset, &record);
        if (!changes)
            return false;
    }
    *commit = record.id;
    return true;
}

static bool copy_is_whole(const struct audit *audit, backend_id id)
{
    struct commit_id reached;
    if (!snapshot_is_whole(audit, id, &reached))
        return false;
    g_autoptr(GArray) found = g_array_new(FALSE, FALSE, sizeof(struct found_record));
    survey_log(&audit->survey, id, audit->base, found);
    g_autoptr(GArray) chain = chain_from(found, reached);
    if (chain->len > 0)
        reached = g_array_index(chain, struct found_record, chain->len - 1).record.id;
    return reached.serial >= (audit->has_repeat ? audit->repeat_parent : audit->head).serial;
}

static void drop_holder(struct journal *journal, backend_id id)
{
    pthread_mutex_lock(&journal->log_turn);
    meta_lock(journal->meta);
    backend_set_put(&journal->holders, id, false);
    (void)meta_unlock(journal->meta, NULL);
    pthread_mutex_unlock(&journal->log_turn);
}

static bool still_holds(struct journal *journal, backend_id id)
{
    meta_lock(journal->meta);
    const struct backend_set holders = journal_unbroken(journal, &journal->holders);
    (void)meta_unlock(journal->meta, NULL);
    return backend_set_has(&holders, id);
}

void journal_verify(struct journal *journal, bool drop, GPtrArray *problems)
{
    pthread_mutex_lock(&journal->snapshot_turn);
    pthread_mutex_lock(&journal->log_turn);
    struct audit audit = {.base = journal->base,
                          .head = journal->head,
                          .repeat_parent = journal->repeat_parent,
                          .has_repeat = journal->repeat != NULL};
    const struct backend_set holders = journal->holders;
    pthread_mutex_unlock(&journal->log_turn);

    survey_take(&audit.survey, journal->fleet, journal->pool);
    EACH_BACKEND(id) {
        if (!backend_set_has(&holders, id) || copy_is_whole(&audit, id) ||
            !still_holds(journal, id))
            continue;
        struct backend_text text;
        fleet_text(journal->fleet, id, &text);
        g_ptr_array_add(problems,
                        g_strdup_printf("the copy of the metadata on %s is damaged", text.path));
        if (drop)
            drop_holder(journal, id);
    }
    survey_release(&audit.survey);
    pthread_mutex_unlock(&journal->snapshot_turn);
}
