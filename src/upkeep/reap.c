/* Removes rows that no file uses. A dead member's blocks are part of its group's XOR row, so the
 * group is dissolved first; the members that live on are then grouped again. */
#include "state.h"

enum {
    ROWS_PER_STEP = 512,
};

/* The XOR row is given up only while the members can do without it, and have a block to spare
 * unless a writer is waiting for the room. */
static bool members_can_stand_alone(const struct group *group, const struct cells *lost, bool tight)
{
    for (unsigned r = 0; r + 1 < group->count; r++) {
        const struct row *row = &group->rows[r];
        if (row->references > 0 && columns_count(lost->row[r]) + !tight > row->n - row->k)
            return false;
    }
    return true;
}

/* Rot that nobody has seen yet may be what the XOR row is needed for. */
static bool members_read_alone(struct upkeep *upkeep, const struct group *group)
{
    for (const struct row *row = group->rows; row < group->rows + group->count - 1; row++) {
        if (row->references == 0)
            continue;
        const struct cells data = {{columns_below(row->k)}};
        const struct findings findings = probe_blocks(upkeep, row, 1, &data, GATHER_PATIENT);
        record_findings(upkeep, row, 1, &findings.bad);
        if (cells_count(&findings.stuck) > 0)
            return false;
    }
    return true;
}

/* Locked. */
static bool load_if_dissolvable(struct upkeep *upkeep, const struct pass *pass, row_id id,
                                struct group *group)
{
    group_release(group);
    if (!group_load(upkeep->meta, id, group))
        return false;
    const struct cells lost = group_unreadable(upkeep, group);
    return members_can_stand_alone(group, &lost, pass->tight);
}

bool dissolve(struct upkeep *upkeep, const struct pass *pass, row_id id)
{
    struct meta *meta = upkeep->meta;
    AUTO(group_release) struct group group = {0};
    meta_lock(meta);
    bool may = load_if_dissolvable(upkeep, pass, id, &group);
    if (may && group.count > 1) {
        (void)meta_unlock(meta, NULL);
        may = members_read_alone(upkeep, &group);
        meta_lock(meta);
        may = may && load_if_dissolvable(upkeep, pass, id, &group);
    }
    if (may && group.count > 1)
        group_remove(meta, &group);
    for (const struct row *row = group.rows; may && row < group.rows + group.count; row++)
        if (row->length > 0 && row->references == 0)
            row_remove(meta, row);
    (void)meta_unlock(meta, NULL);
    return may;
}

int reap_step(struct upkeep *upkeep, const struct pass *pass)
{
    meta_lock(upkeep->meta);
    if (sweep_starts(&upkeep->reaping, world_version(upkeep) * 2 + pass->tight))
        upkeep->reaped.value = 0;
    if (!upkeep->reaping.running || store_write_problem(upkeep->store))
        return step_end(upkeep, pass, STEP_IDLE);
    g_autoptr(GArray) dead = rows_dead(upkeep->meta, upkeep->reaped, ROWS_PER_STEP);
    upkeep->reaping.running = dead->len > 0;
    const int rc = step_end(upkeep, pass,
                            dead->len              ? STEP_WORKED
                            : upkeep->reaped.value ? STEP_ENDED
                                                   : STEP_IDLE);

    const uint64_t limit = upkeep->bytes + pass->step_bytes;
    for (guint i = 0; i < dead->len && upkeep->bytes <= limit; i++) {
        upkeep->reaped = id_at(dead, i);
        upkeep->loosened += dissolve(upkeep, pass, upkeep->reaped);
        upkeep->current->done++;
    }
    return rc;
}
