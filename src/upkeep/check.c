/* corefs-fsck: looks at every group, repairs if asked to, and names the files that have bytes
 * beyond recovery. Its memory grows only with the number of those files, and of segments. */
#include "state.h"

#include "corefs/clock.h"

#include <errno.h>
#include <string.h>

enum {
    GROUPS_PER_TURN = 256,
    BYTES_PER_TURN = 128 << 20,
};

struct check {
    struct upkeep *upkeep;
    const struct check_options *options;
    const struct progress *progress;
    struct check_report *report;
    struct error *err;
    GArray *listings[BACKEND_SLOTS];
    GHashTable *lost_files;
    uint64_t still_lost;
};

void check_report_release(struct check_report *report)
{
    g_clear_pointer(&report->lost_files, g_ptr_array_unref);
    g_clear_pointer(&report->problems, g_ptr_array_unref);
}

static void check_release(struct check *check)
{
    EACH_BACKEND(id)
        g_clear_pointer(&check->listings[id], g_array_unref);
    g_hash_table_unref(check->lost_files);
}

/* A quick check reads only the blocks that the listings say are not there, to be sure. */
static struct cells cells_to_read(const struct check *check, const struct group *group,
                                  const struct cells *lost)
{
    struct cells cells = all_cells(group);
    for (unsigned r = 0; r < group->count; r++) {
        const struct row *row = &group->rows[r];
        cells.row[r] &= ~lost->row[r];
        for (unsigned c = 0; c < row->n && check->options->quick; c++) {
            const struct block *block = &row->blocks[c];
            const GArray *listing = check->listings[block->backend];
            if (listing && segment_sure_length(listed_size(listing, block->segment)) >=
                               block->offset + row->block_length)
                cells.row[r] &= ~column_bit(c);
        }
    }
    return cells;
}

/* Blocks that are damaged in different places may still yield every byte between them. */
static void name_lost_files(struct check *check, struct group *group, const struct cells *lost,
                            const struct cells *bad)
{
    struct upkeep *upkeep = check->upkeep;
    struct cells stuck = group_stuck(group, lost);
    if (cells_count(&stuck) == 0)
        return;
    bool damaged = false;
    for (unsigned r = 0; r < group->count; r++) {
        for (unsigned c = 0; c < group->rows[r].n; c++) {
            group->rows[r].blocks[c].damaged |= (bad->row[r] & column_bit(c)) != 0;
            damaged |= group->rows[r].blocks[c].damaged;
        }
    }
    if (damaged || group->count > 1)
        stuck = probe_blocks(upkeep, group->rows, group->count, &stuck, GATHER_PATIENT).stuck;
    meta_lock(upkeep->meta);
    (void)cells_hold_data(upkeep->meta, group, &stuck, check->lost_files);
    (void)meta_unlock(upkeep->meta, NULL);
}

static void scan_group(struct check *check, struct group *group, struct cells lost)
{
    struct check_report *report = check->report;
    const struct cells wanted = cells_to_read(check, group, &lost);
    struct findings findings = {0};
    if (cells_count(&wanted) > 0)
        findings = probe_blocks(check->upkeep, group->rows, group->count, &wanted, GATHER_VERIFY);
    for (unsigned r = 0; r < group->count; r++) {
        lost.row[r] |= findings.stuck.row[r];
        report->blocks_checked += group->rows[r].n;
        EACH_COLUMN(c, lost.row[r])
            report->lost_on[group->rows[r].blocks[c].backend]++;
    }
    report->blocks_lost += cells_count(&lost);
    if (check->options->repair)
        store_note_damage(check->upkeep->store, group->rows, group->count, &findings.bad);
    else
        name_lost_files(check, group, &lost, &findings.bad);
}

static void review_group(struct check *check, struct group *group, struct cells lost)
{
    check->still_lost += cells_count(&lost);
    name_lost_files(check, group, &lost, &(struct cells){0});
}

typedef void group_visitor(struct check *check, struct group *group, struct cells lost);

/* Visits some groups from `next` on, and moves that past them. */
static int visit_some(struct check *check, group_visitor *visit, row_id *next)
{
    struct upkeep *upkeep = check->upkeep;
    const uint64_t limit = upkeep->bytes + BYTES_PER_TURN;
    meta_lock(upkeep->meta);
    g_autoptr(GArray) ids = groups_from(upkeep->meta, *next, GROUPS_PER_TURN);
    next->value = UINT64_MAX;
    for (guint i = 0; i < ids->len && upkeep->bytes < limit; i++) {
        AUTO(group_release) struct group group = {0};
        next->value = id_at(ids, i).value + 1;
        if (!group_load(upkeep->meta, id_at(ids, i), &group))
            continue;
        const struct cells lost = group_unreadable(upkeep, &group);
        (void)meta_unlock(upkeep->meta, NULL);
        visit(check, &group, lost);
        meta_lock(upkeep->meta);
    }
    return meta_unlock(upkeep->meta, check->err);
}

static int visit_groups(struct check *check, group_visitor *visit)
{
    struct upkeep *upkeep = check->upkeep;
    struct activity activity = {.name = "check", .unit = "rows"};
    const int64_t began = clock_ms();
    meta_lock(upkeep->meta);
    activity.total = meta_counter(upkeep->meta, COUNTER_LAST_ROW);
    int rc = meta_unlock(upkeep->meta, check->err);
    for (row_id next = {1}; rc == 0 && next.value <= activity.total;) {
        turn_take(upkeep);
        const uint64_t bytes = upkeep->bytes;
        rc = visit_some(check, visit, &next);
        activity.bytes += upkeep->bytes - bytes;
        turn_give(upkeep);
        activity.done = MIN(next.value - 1, activity.total);
        activity.elapsed_ms = clock_ms() - began;
        if (rc == 0)
            rc = report_progress(upkeep, check->progress, &activity, check->err);
    }
    return rc;
}

/* Returns whether the database itself is sound. */
static bool check_metadata(struct check *check)
{
    struct upkeep *upkeep = check->upkeep;
    GPtrArray *problems = check->report->problems;
    struct error err;
    if (meta_verify(upkeep->meta, problems, &err) < 0)
        g_ptr_array_add(problems, g_strdup(err.text));
    if (problems->len > 0)
        return false;

    struct journal_health journal;
    meta_lock(upkeep->meta);
    const struct roster *roster = store_roster(upkeep->store);
    journal_health(store_journal(upkeep->store), &journal);
    bool all_online = true;
    for (unsigned i = 0; i < roster->count; i++)
        all_online &= member_takes_blocks(&roster->members[roster->ids[i]]);
    if (all_online && journal.copies < copies_wanted(roster))
        g_ptr_array_add(problems, g_strdup_printf("the metadata has %u whole copies, not %u",
                                                  journal.copies, copies_wanted(roster)));
    (void)meta_unlock(upkeep->meta, NULL);
    journal_verify(store_journal(upkeep->store), check->options->repair, problems);
    return true;
}

static int scan(struct check *check, bool *sound)
{
    struct upkeep *upkeep = check->upkeep;
    *sound = check_metadata(check);
    EACH_BACKEND(id)
        if (check->options->quick && backend_is_readable(fleet_health(upkeep->fleet, id).state))
            check->listings[id] = io_list(upkeep->fleet, id, FILE_SEGMENT);
    return *sound ? visit_groups(check, scan_group) : 0;
}

static uint64_t found_so_far(struct upkeep *upkeep)
{
    turn_take(upkeep);
    const uint64_t found = upkeep->found;
    turn_give(upkeep);
    return found;
}

static int repair(struct check *check)
{
    struct upkeep *upkeep = check->upkeep;
    struct store *store = upkeep->store;
    struct check_report *report = check->report;
    const uint64_t found = found_so_far(upkeep);
    uint64_t before[TALLIES];
    for (enum tally tally = 0; tally < TALLIES; tally++)
        before[tally] = store_tally(store, tally);

    struct error failure;
    struct pass pass = command_pass(upkeep,
                                    TASK_BIT(TASK_COPIES) | TASK_BIT(TASK_REPAIR) |
                                        TASK_BIT(TASK_RELEASE) | TASK_BIT(TASK_RETIRE),
                                    &failure);
    pass.repair_delay_ms = 0;
    pass.scheduler = check->options->scheduler;
    const int rc = run_pass(upkeep, pass, check->progress);
    if (rc == -ECANCELED)
        return error_set(check->err, rc, "%s", failure.text);
    if (rc < 0)
        g_ptr_array_add(report->problems, g_strdup(failure.text));
    report->problems_repaired = rc == 0;

    report->blocks_lost += found_so_far(upkeep) - found;
    report->blocks_repaired =
        store_tally(store, TALLY_BLOCKS_REPAIRED) - before[TALLY_BLOCKS_REPAIRED];
    report->repair_blocks_read =
        store_tally(store, TALLY_REPAIR_BLOCKS_READ) - before[TALLY_REPAIR_BLOCKS_READ];
    report->repair_bytes_read =
        store_tally(store, TALLY_REPAIR_ROW_BYTES) - before[TALLY_REPAIR_ROW_BYTES] +
        store_tally(store, TALLY_REPAIR_COLUMN_BYTES) - before[TALLY_REPAIR_COLUMN_BYTES];
    return report->blocks_lost > 0 ? visit_groups(check, review_group) : 0;
}

static gint by_bytes(gconstpointer a, gconstpointer b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static int conclude(struct check *check, bool sound)
{
    struct check_report *report = check->report;
    GHashTableIter files;
    gpointer id = NULL;
    meta_lock(check->upkeep->meta);
    g_hash_table_iter_init(&files, check->lost_files);
    while (g_hash_table_iter_next(&files, &id, NULL))
        inode_paths(check->upkeep->meta, (inode_id){*(const uint64_t *)id}, report->lost_files);
    g_ptr_array_sort(report->lost_files, by_bytes);
    report->recoverable = sound && report->lost_files->len == 0;
    report->damage_remains =
        (check->options->repair ? check->still_lost : report->blocks_lost) > 0 ||
        (report->problems->len > 0 && !report->problems_repaired);
    return meta_unlock(check->upkeep->meta, check->err);
}

/* A check that repairs does so itself, to count what it took. */
static void count_check(struct upkeep *upkeep, bool repairs, int change)
{
    pthread_mutex_lock(&upkeep->lock);
    upkeep->checks += (unsigned)change;
    pthread_mutex_unlock(&upkeep->lock);
    command_tasks(upkeep, repairs ? TASK_BIT(TASK_REPAIR) : 0, change);
}

int upkeep_check(struct upkeep *upkeep, const struct check_options *options,
                 struct check_report *report, const struct progress *progress, struct error *err)
{
    *report = (struct check_report){.lost_files = g_ptr_array_new_with_free_func(g_free),
                                    .problems = g_ptr_array_new_with_free_func(g_free)};
    AUTO(check_release)
    struct check check = {upkeep, options, progress, report, err, .lost_files = id_set_new()};
    fleet_forget_refusals(upkeep->fleet);
    fleet_probe(upkeep->fleet, NEVER);
    bool sound = false;
    count_check(upkeep, options->repair, 1);
    int rc = scan(&check, &sound);
    if (rc == 0 && sound && options->repair)
        rc = repair(&check);
    count_check(upkeep, options->repair, -1);
    if (rc == 0)
        rc = conclude(&check, sound);
    fleet_release(upkeep->fleet);
    if (rc < 0)
        check_report_release(report);
    return rc;
}
