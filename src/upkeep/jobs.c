/* Collects jobs, runs them together so that they share one sync, and publishes what they wrote. */
#include "jobs.h"

#include "corefs/clock.h"

#include <string.h>

enum {
    MOST_JOBS = 512,
    LONGEST_STEP_BYTES = 1 << 30,
    LEAST_TIMED_MS = 250,
    JOBS_AHEAD = 16,
    BYTES_AHEAD = 32 << 20,
};

void job_free(struct job *job)
{
    if (job)
        group_release(&job->group);
    g_free(job);
}

struct job_list *job_list_new(struct upkeep *upkeep, const struct pass *pass)
{
    struct job_list *list = g_new0(struct job_list, 1);
    list->upkeep = upkeep;
    list->pass = pass;
    list->roster = *store_fresh_roster(upkeep->store);
    list->jobs = g_ptr_array_new();
    list->groups = id_set_new();
    return list;
}

void job_list_release(struct job_list **list)
{
    if (!*list)
        return;
    for (guint i = 0; i < (*list)->jobs->len; i++)
        job_free((*list)->jobs->pdata[i]);
    g_ptr_array_unref((*list)->jobs);
    g_hash_table_unref((*list)->groups);
    g_free(g_steal_pointer(list));
}

/* Nothing is read while a step's blocks are synced, so on fast disks longer steps are faster. */
bool job_list_is_full(const struct job_list *list)
{
    const uint64_t most =
        MAX(list->pass->step_bytes, list->pass->long_steps ? list->upkeep->job_rate : 0);
    return list->jobs->len >= MOST_JOBS || (list->jobs->len > 0 && list->bytes >= most);
}

const struct ring *job_list_ring(struct job_list *list, uint32_t length)
{
    bool stale = list->ring.length == 0;
    for (unsigned i = 0; i < list->ring.length; i++) {
        const struct member *member = &list->roster.members[list->ring.ids[i]];
        stale |=
            member_takes_blocks(member) &&
            (member->spare < length || member->usage.size > list->ring_full[list->ring.ids[i]]);
    }
    if (stale)
        ring_choose(&list->roster, length, &list->ring);
    for (unsigned i = 0; stale && i < list->ring.length; i++) {
        const struct member *member = &list->roster.members[list->ring.ids[i]];
        list->ring_full[list->ring.ids[i]] =
            member->usage.size + member_capacity(member) / RING_FILL_PART;
    }
    return &list->ring;
}

struct job *job_load(struct job_list *list, row_id id)
{
    struct job *job = g_new0(struct job, 1);
    if (!group_load(list->upkeep->meta, id, &job->group) ||
        !id_set_add(list->groups, group_id(&job->group).value)) {
        job_free(job);
        return NULL;
    }
    rows_layout(job->group.rows, job->group.count, &job->layout);
    job->lost = roster_unreadable(&list->roster, &job->layout);
    return job;
}

static void charge(struct job_list *list, struct job *job, unsigned r, unsigned c)
{
    const struct row *row = &job->group.rows[r];
    struct member *to = &list->roster.members[job->layout.home[r][c]];
    to->room -= MIN(to->room, row->block_length);
    to->spare -= MIN(to->spare, row->block_length);
    to->usage.size += row->block_length;
    to->usage.live += row->block_length;
    if (row->blocks[c].segment.value)
        list->roster.members[row->blocks[c].backend].usage.live -= row->block_length;
    const bool rebuilt = job->lost.row[r] & column_bit(c) || row->length == 0;
    job->bytes += (uint64_t)row->block_length * (1 + (rebuilt ? MAX(job->group.count - 1, 1) : 1));
}

bool job_add(struct job_list *list, struct job *job)
{
    for (unsigned r = 0; r < job->group.count; r++) {
        for (unsigned c = 0; c < job->group.rows[r].n; c++)
            if (job->layout.home[r][c] != job->group.rows[r].blocks[c].backend)
                job->write.row[r] |= column_bit(c);
        EACH_COLUMN(c, job->write.row[r])
            charge(list, job, r, c);
    }
    if (cells_count(&job->write) == 0) {
        job_free(job);
        return false;
    }
    list->bytes += job->bytes;
    g_ptr_array_add(list->jobs, job);
    return true;
}

static void reserve(struct job_list *list, struct job *job, struct shipment *shipment)
{
    meta_lock(list->upkeep->meta);
    for (unsigned r = 0; r < job->group.count; r++) {
        EACH_COLUMN(c, job->write.row[r]) {
            const backend_id home = job->layout.home[r][c];
            /* A block is owed only where the plan meant it to be. */
            if (!member_takes_blocks(&list->roster.members[home])) {
                job->placed[r][c] = (struct block){.backend = home};
                continue;
            }
            job->placed[r][c] = shipment_reserve(shipment, home, job->group.rows[r].block_length);
            if (!job->placed[r][c].segment.value)
                job->failed.row[r] |= column_bit(c);
        }
    }
    (void)meta_unlock(list->upkeep->meta, NULL);
}

/* Adds the blocks that did not arrive to the failed ones, and returns why. */
static int judge_writes(struct job *job, const struct shipment *shipment)
{
    int failure = 0;
    for (unsigned r = 0; r < job->group.count; r++) {
        EACH_COLUMN(c, job->write.row[r] & ~job->failed.row[r]) {
            const struct block *block = &job->placed[r][c];
            const int rc = block->segment.value ? shipment_result(shipment, block->backend) : 0;
            if (rc < 0) {
                job->failed.row[r] |= column_bit(c);
                failure = rc;
            }
        }
    }
    return failure;
}

/* Part of a job may stand if it only adds blocks, and leaves a legal layout. */
static bool may_publish(const struct job *job)
{
    if (cells_count(&job->failed) == 0)
        return true;
    if (job->forming || cells_count(&job->failed) == cells_count(&job->write))
        return false;
    struct layout layout = job->layout;
    for (unsigned r = 0; r < job->group.count; r++) {
        EACH_COLUMN(c, job->write.row[r]) {
            if (job->failed.row[r] & column_bit(c))
                layout.home[r][c] = job->group.rows[r].blocks[c].backend;
            else if (!job->placed[r][c].segment.value)
                return false;
        }
    }
    return layout_is_legal(&layout);
}

/* The rows are loaded again, since a reader may have marked damage in them meanwhile. */
static void publish_moves(struct job_list *list, const struct job *job, struct group *now,
                          unsigned first)
{
    struct upkeep *upkeep = list->upkeep;
    for (unsigned r = first; r < first + now->count; r++) {
        const column_set written = job->write.row[r] & ~job->failed.row[r];
        blocks_put(upkeep->meta, &now->rows[r - first], written, job->placed[r]);
        EACH_COLUMN(c, written & job->lost.row[r])
            store_count(upkeep->store, TALLY_BLOCKS_REPAIRED, job->placed[r][c].segment.value != 0);
        list->blocks += columns_count(written);
    }
    group_reshape(upkeep->meta, now);
}

static void publish_group(struct job_list *list, struct job *job)
{
    struct meta *meta = list->upkeep->meta;
    const unsigned members = job->group.count - 1;
    for (unsigned r = 0; r < members; r++) {
        struct group alone;
        if (!group_load(meta, job->group.rows[r].id, &alone))
            return;
        if (job->write.row[r])
            publish_moves(list, job, &alone, r);
        row_release(&job->group.rows[r]);
        job->group.rows[r] = alone.rows[0];
    }
    memcpy(job->group.rows[members].blocks, job->placed[members], sizeof job->placed[members]);
    group_add(meta, &job->group, job->uneven);
    list->rows += members;
}

static void publish(struct job_list *list, struct job *job)
{
    AUTO(group_release) struct group now = {0};
    if (job->forming)
        publish_group(list, job);
    else if (group_load(list->upkeep->meta, group_id(&job->group), &now))
        publish_moves(list, job, &now, 0);
}

/* The next jobs' reads are under way while one is computed. */
static void transfer_all(struct job_list *list, struct shipment *shipment)
{
    struct job **jobs = (struct job **)list->jobs->pdata;
    uint64_t ahead = 0;
    for (guint done = 0, next = 0; done < list->jobs->len; done++) {
        for (; next < list->jobs->len &&
               (next == done ||
                (next < done + JOBS_AHEAD && ahead + jobs[next]->bytes <= BYTES_AHEAD));
             next++) {
            reserve(list, jobs[next], shipment);
            jobs[next]->transfer = transfer_start(list, jobs[next], shipment);
            ahead += jobs[next]->bytes;
        }
        transfer_finish(jobs[done]->transfer);
        ahead -= jobs[done]->bytes;
    }
}

/* A step that was short, or that failed quickly, says little of how a long one would go. */
static uint64_t rate_of(uint64_t bytes, int64_t elapsed_ms)
{
    return MIN(bytes * 1000 / (uint64_t)MAX(elapsed_ms, LEAST_TIMED_MS), LONGEST_STEP_BYTES);
}

int job_list_run(struct job_list *list)
{
    struct upkeep *upkeep = list->upkeep;
    if (list->jobs->len == 0)
        return STEP_WORKED;
    struct shipment *shipment = shipment_new(upkeep->store, true);
    const int64_t began = clock_ms();
    const uint64_t bytes = upkeep->bytes;
    transfer_all(list, shipment);
    shipment_sync(shipment);
    if (job_list_is_full(list))
        upkeep->job_rate = rate_of(upkeep->bytes - bytes, clock_ms() - began);

    int failure = 0;
    for (guint i = 0; i < list->jobs->len; i++) {
        struct job *job = list->jobs->pdata[i];
        const int rc = judge_writes(job, shipment);
        failure = rc < 0 ? rc : failure;
        meta_lock(upkeep->meta);
        if (may_publish(job))
            publish(list, job);
        (void)meta_unlock(upkeep->meta, NULL);
    }
    meta_lock(upkeep->meta);
    shipment_free(shipment);
    upkeep->moved += list->compacts ? 0 : list->blocks;
    if (failure < 0 && list->blocks + list->rows == 0)
        return step_end(upkeep, list->pass, error_sys(list->pass->err, failure, "write blocks"));
    return step_end(upkeep, list->pass, STEP_WORKED);
}
