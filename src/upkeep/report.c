/* The state of the pool, worked out from the shapes and the roster. It does no backend I/O. */
#include "state.h"

enum {
    GROUPS_AT_ONCE = 64,
};

const char *pool_state_name(enum pool_state state)
{
    static const char *const names[] = {"healthy", "degraded", "damaged"};
    return names[state];
}

void pool_report_release(struct pool_report *report)
{
    g_clear_pointer(&report->backends, g_array_unref);
}

unsigned copies_wanted(const struct roster *roster)
{
    unsigned active = 0;
    for (unsigned i = 0; i < roster->count; i++)
        active += roster->members[roster->ids[i]].role == ROLE_ACTIVE;
    return MIN(active, roster->code.n - roster->code.k + 2);
}

/* Locked. Blocks beyond repair may hold only parity, padding or deleted data. */
static bool shape_hides_data(struct upkeep *upkeep, shape_id shape)
{
    for (row_id after = {0};;) {
        g_autoptr(GArray) ids = groups_of_shape(upkeep->meta, shape, after, GROUPS_AT_ONCE);
        if (ids->len == 0)
            return false;
        for (guint i = 0; i < ids->len; i++) {
            AUTO(group_release) struct group group = {0};
            after = id_at(ids, i);
            if (!group_load(upkeep->meta, after, &group))
                continue;
            const struct cells lost = group_unreadable(upkeep, &group);
            const struct cells stuck = group_stuck(&group, &lost);
            if (cells_hold_data(upkeep->meta, &group, &stuck, NULL))
                return true;
        }
    }
}

struct tallying {
    struct roster roster;
    struct pool_report *report;
    uint64_t lost_on[BACKEND_SLOTS];
    int ceiling;
};

/* Returns whether all of its blocks can be recovered. */
static bool judge_layout(struct tallying *tallying, struct layout *layout, uint64_t groups)
{
    const struct roster *roster = &tallying->roster;
    struct pool_report *report = tallying->report;
    layout->matrix.lost = roster_unreadable(roster, layout);
    for (unsigned r = 0; r < layout->matrix.rows; r++) {
        EACH_COLUMN(c, layout->matrix.lost.row[r]) {
            const backend_id home = layout->home[r][c];
            tallying->lost_on[home] += groups;
            report->blocks_lost += groups;
            report->needs_replacement |=
                groups > 0 && roster->writable_columns < roster->code.n &&
                !member_takes_blocks(&roster->members[roster_heir(roster, home)]);
        }
    }
    const int tolerance = layout_tolerance(layout, NULL, tallying->ceiling);
    report->tolerance = CLAMP(tolerance, 0, report->tolerance);
    if (roster->has_domains) {
        const int domains = layout_tolerance(layout, roster->domain, tallying->ceiling);
        report->domain_tolerance = CLAMP(domains, 0, report->domain_tolerance);
    }
    return tolerance >= 0;
}

/* An empty pool is given the tolerance that its data will have. */
static void judge_empty_pool(struct tallying *tallying)
{
    const struct code code = tallying->roster.code;
    struct layout layout = {.matrix = {.n = code.n, .k = code.k, .rows = code.t + 1}};
    struct ring ring;
    ring_choose(&tallying->roster, 0, &ring);
    for (unsigned shift = 0; shift < (tallying->roster.has_domains ? ring.length : 1); shift++) {
        for (unsigned r = 0; r <= code.t; r++)
            ring_row(&ring, code.n, shift + r, layout.home[r]);
        layout.matrix.lost = (struct cells){0};
        (void)judge_layout(tallying, &layout, 0);
    }
}

/* Locked, but gives up the lock. */
static void judge_shapes(struct upkeep *upkeep, struct tallying *tallying)
{
    struct pool_report *report = tallying->report;
    struct shape shape = {0};
    while (shape_next(upkeep->meta, shape.id, &shape)) {
        (void)meta_unlock(upkeep->meta, NULL);
        const bool recoverable = judge_layout(tallying, &shape.layout, shape.groups);
        meta_lock(upkeep->meta);
        if (!recoverable && report->state != POOL_DAMAGED && shape_hides_data(upkeep, shape.id))
            report->state = POOL_DAMAGED;
    }
    if (!shape.id.value && !meta_has_failed(upkeep->meta))
        judge_empty_pool(tallying);
}

static int count_domains(const struct roster *roster, const bool *among)
{
    bool seen[BACKEND_SLOTS] = {0};
    int count = 0;
    for (unsigned i = 0; i < roster->count; i++) {
        const backend_id id = roster->ids[i];
        count += among[id] && !seen[roster->domain[id]];
        seen[roster->domain[id]] |= among[id];
    }
    return count;
}

/* Locked. Returns whether all is well with them. */
static bool describe_backends(struct upkeep *upkeep, const struct tallying *tallying)
{
    struct pool_report *report = tallying->report;
    struct journal_health journal;
    journal_health(store_journal(upkeep->store), &journal);
    report->metadata_copies = journal.copies;
    report->metadata_copies_wanted = copies_wanted(&tallying->roster);
    const int spare_domains = MAX(count_domains(&tallying->roster, journal.holds) - 1, 0);
    report->domain_tolerance = MIN(report->domain_tolerance, spare_domains);
    bool well = journal.copies >= report->metadata_copies_wanted;

    g_autoptr(GArray) records = backends_list(upkeep->meta);
    report->backends = g_array_new(FALSE, TRUE, sizeof(struct backend_report));
    g_array_set_size(report->backends, records->len);
    for (guint i = 0; i < records->len; i++) {
        struct backend_report *backend = &g_array_index(report->backends, struct backend_report, i);
        backend->record = g_array_index(records, struct backend_record, i);
        const backend_id id = backend->record.id;
        backend->health = tallying->roster.members[id].health;
        backend->usage = backend_usage(upkeep->meta, id);
        backend->blocks_lost = tallying->lost_on[id];
        backend->holds_metadata = journal.holds[id];
        fleet_text(upkeep->fleet, id, &backend->text);
        well &= backend->health.state == BACKEND_ONLINE && backend->record.role != ROLE_REPLACED;
    }
    return well;
}

int upkeep_report(struct upkeep *upkeep, struct pool_report *report, struct error *err)
{
    struct meta *meta = upkeep->meta;
    const struct code code = upkeep->code;
    g_autofree struct tallying *tallying = g_new0(struct tallying, 1);
    tallying->report = report;
    tallying->ceiling = (int)(code.n - code.k + (code.t > 0));
    meta_lock(meta);
    tallying->roster = *store_fresh_roster(upkeep->store);
    *report = (struct pool_report){
        .tolerance = tallying->ceiling,
        .domain_tolerance = tallying->roster.has_domains ? tallying->ceiling : -1,
        .repair_enabled = upkeep->options.repair,
        .repair_delay_ms = upkeep->options.repair_delay_ms,
    };
    judge_shapes(upkeep, tallying);

    const char *problem =
        store_options(upkeep->store)->writable ? store_write_problem(upkeep->store) : NULL;
    g_strlcpy(report->write_problem, problem ? problem : "", sizeof report->write_problem);
    report->rows_ungrouped = code.t ? meta_counter(meta, COUNTER_LOOSE_ROWS) : 0;
    report->database_full = meta_is_full(meta);
    report->capacity = store_capacity(upkeep->store);
    report->scrub_ended = meta_counter(meta, COUNTER_SCRUB_ENDED);
    report->scrub_found = meta_counter(meta, COUNTER_SCRUB_FOUND);
    report->scrub_running = meta_counter(meta, COUNTER_SCRUB_AT) != 0;
    const bool well = describe_backends(upkeep, tallying);
    if (report->state == POOL_HEALTHY &&
        (!well || problem || report->database_full || report->blocks_lost > 0))
        report->state = POOL_DEGRADED;
    const int rc = meta_unlock(meta, err);
    if (rc < 0)
        pool_report_release(report);

    pthread_mutex_lock(&upkeep->lock);
    report->activity = upkeep->activity;
    pthread_mutex_unlock(&upkeep->lock);
    return rc;
}
