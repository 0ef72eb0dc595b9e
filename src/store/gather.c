/* Runs plans on real blocks: fetches what the planner asks for, all at once, checks it, rebuilds
 * the rest, checks that too, and plans again whenever a source turns out bad. Reads, repair,
 * grouping and compaction all get their blocks here.
 *
 * Rows of one group may differ in length. A shorter one counts as if zeros followed it. */
#include "state.h"

#include "corefs/log.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    LONGEST_SLICE = 1 << 20,
    SLICES_BYTES = 96 << 20, /* if every block of a group were fetched */
};

struct gather {
    struct store *store;
    struct gather_request request;
    struct gather_outcome outcome;
    unsigned n;
    struct cells held;
    struct cells absent;  /* owed, or on a backend that is away */
    struct cells suspect; /* damaged somewhere */
    struct cells slow;
    struct cells refused; /* rebuilt, and wrong */
    struct schedule schedule;
    struct io_batch *batch;
    struct buffer *buffers[]; /* for each block of each row */
};

static struct buffer **buffer_at(struct gather *gather, unsigned row, unsigned column)
{
    return &gather->buffers[row * gather->n + column];
}

static uint32_t length_in_slice(const struct gather *gather, unsigned row)
{
    const uint32_t block_length = gather->request.rows[row].block_length;
    return MIN(block_length - MIN(block_length, gather->request.offset), gather->request.length);
}

static uint8_t *fresh_bytes(struct gather *gather, unsigned row, unsigned column)
{
    struct buffer **buffer = buffer_at(gather, row, column);
    const uint32_t length = length_in_slice(gather, row);
    buffer_unref(*buffer);
    *buffer = buffer_new(gather->request.length);
    memset((*buffer)->data + length, 0, gather->request.length - length);
    return (*buffer)->data;
}

static bool is_right(struct gather *gather, unsigned row, unsigned column)
{
    const uint32_t *sums = row_sums(&gather->request.rows[row], column);
    return chunks_match((*buffer_at(gather, row, column))->data, length_in_slice(gather, row),
                        sums + gather->request.offset / CHUNK_SIZE);
}

struct span gather_block(const struct gather *gather, unsigned row, unsigned column)
{
    struct buffer *buffer = gather->buffers[row * gather->n + column];
    const uint32_t length = length_in_slice(gather, row);
    return length > 0 ? (struct span){buffer, buffer->data, length} : (struct span){0};
}

uint32_t gather_slice(const struct row *rows, unsigned count)
{
    uint32_t slice = LONGEST_SLICE;
    while ((uint64_t)slice * count * rows[0].n > SLICES_BYTES)
        slice /= 2;
    return slice;
}

/* Fetching. */

static void plan(struct gather *gather)
{
    const struct gather_request *request = &gather->request;
    struct matrix matrix = {.n = gather->n, .k = request->rows[0].k, .rows = request->count};
    struct cells wanted = {0};
    for (unsigned r = 0; r < request->count; r++) {
        matrix.lost.row[r] = gather->absent.row[r] | gather->suspect.row[r] | gather->slow.row[r];
        wanted.row[r] = request->wanted.row[r] & ~gather->refused.row[r];
        if (request->mode == GATHER_VERIFY)
            wanted.row[r] &= ~matrix.lost.row[r];
    }
    plan_fetch(&matrix, request->scheduler, &wanted, &gather->held, &gather->schedule);
}

static void submit_reads(struct gather *gather)
{
    gather->batch = io_batch_new(gather->store->fleet);
    for (unsigned r = 0; r < gather->request.count; r++) {
        EACH_COLUMN(c, gather->schedule.reads.row[r]) {
            const struct row *row = &gather->request.rows[r];
            uint8_t *bytes = fresh_bytes(gather, r, c);
            struct io_request read = {
                .kind = IO_READ,
                .backend = row->blocks[c].backend,
                .file = segment_file(row->blocks[c].segment),
                .offset = row->blocks[c].offset + gather->request.offset,
                .span = {*buffer_at(gather, r, c), bytes, length_in_slice(gather, r)},
            };
            read.direct = is_direct_length(row->block_length) && is_direct_length(read.span.length);
            io_submit(gather->batch, &read);
        }
    }
}

static column_set repaired_columns(const struct schedule *schedule)
{
    column_set columns = 0;
    for (unsigned i = 0; i < schedule->count; i++)
        columns |= schedule->steps[i].kind == STEP_COLUMN ? schedule->steps[i].targets : 0;
    return columns;
}

/* Returns the set that the block belongs in. */
static struct cells *judge_read(struct gather *gather, unsigned r, unsigned c, int rc)
{
    if (rc == IO_PENDING)
        return &gather->slow;
    if (rc == -ENODEV)
        return &gather->absent;
    if (rc == 0) {
        gather->outcome.fetched.row[r] |= column_bit(c);
        gather->outcome.bytes += length_in_slice(gather, r);
        if (repaired_columns(&gather->schedule) & column_bit(c))
            gather->outcome.column_bytes += length_in_slice(gather, r);
        if (is_right(gather, r, c))
            return &gather->held;
        const struct block *block = &gather->request.rows[r].blocks[c];
        fleet_blame(gather->store->fleet, block->backend, segment_file(block->segment));
    }
    gather->outcome.bad.row[r] |= column_bit(c);
    return &gather->suspect;
}

/* Returns whether every read was good. */
static bool collect_reads(struct gather *gather)
{
    if (gather->request.mode == GATHER_PROMPT)
        io_wait_impatiently(gather->batch, gather->store->options.read_patience_ms);
    else
        io_wait(gather->batch);
    bool all_good = true;
    unsigned index = 0;
    for (unsigned r = 0; r < gather->request.count; r++) {
        EACH_COLUMN(c, gather->schedule.reads.row[r]) {
            struct cells *set = judge_read(gather, r, c, io_result(gather->batch, index++));
            set->row[r] |= column_bit(c);
            all_good &= set == &gather->held;
        }
    }
    io_batch_release(&gather->batch);
    return all_good;
}

/* Rebuilding. */

static bool sources_are_held(const struct gather *gather, const struct step *step)
{
    if (step->kind == STEP_ROW)
        return (step->sources & ~gather->held.row[step->row]) == 0;
    for (unsigned r = 0; r < gather->request.count; r++)
        if (r != step->row && !(gather->held.row[r] & step->targets))
            return false;
    return true;
}

static void rebuild_row(struct gather *gather, const struct step *step)
{
    uint8_t *blocks[MAX_COLUMNS] = {0};
    EACH_COLUMN(c, step->sources)
        blocks[c] = (*buffer_at(gather, step->row, c))->data;
    EACH_COLUMN(c, step->targets)
        blocks[c] = fresh_bytes(gather, step->row, c);
    rs_decode(gather->n, gather->request.rows[0].k, length_in_slice(gather, step->row),
              step->sources, step->targets, blocks);
}

static void rebuild_column(struct gather *gather, const struct step *step)
{
    const unsigned column = columns_next(step->targets, 0);
    uint8_t *sources[MAX_ROWS];
    unsigned count = 0;
    for (unsigned r = 0; r < gather->request.count; r++)
        if (r != step->row && length_in_slice(gather, r) > 0)
            sources[count++] = (*buffer_at(gather, r, column))->data;
    xor_blocks(fresh_bytes(gather, step->row, column), length_in_slice(gather, step->row), sources,
               count);
}

static void run_step(struct gather *gather, const struct step *step)
{
    if (!sources_are_held(gather, step))
        return;
    if (step->kind == STEP_ROW)
        rebuild_row(gather, step);
    else
        rebuild_column(gather, step);
    gather->outcome.rebuilt = true;
    EACH_COLUMN(c, step->targets) {
        const bool right = is_right(gather, step->row, c);
        (right ? &gather->held : &gather->refused)->row[step->row] |= column_bit(c);
        if (!right)
            log_event(LEVEL_ERROR,
                      "row %" PRIu64 ": block %u was rebuilt from good blocks and still fails its "
                      "checksum",
                      gather->request.rows[step->row].id.value, c);
    }
}

static bool find_stuck(struct gather *gather)
{
    for (unsigned r = 0; r < gather->request.count; r++)
        gather->outcome.stuck.row[r] = gather->request.wanted.row[r] & ~gather->held.row[r];
    return cells_count(&gather->outcome.stuck) > 0;
}

column_set row_padding(const struct row *row)
{
    return row->length ? columns_below(row->k) & ~row_columns(row->block_length, 0, row->length)
                       : 0;
}

/* Returns whether it holds more blocks now. */
static bool make_up_padding(struct gather *gather)
{
    const unsigned before = cells_count(&gather->held);
    for (unsigned r = 0; r < gather->request.count && gather->request.mode != GATHER_VERIFY; r++) {
        EACH_COLUMN(c, row_padding(&gather->request.rows[r]) & ~gather->held.row[r]) {
            memset(fresh_bytes(gather, r, c), 0, length_in_slice(gather, r));
            gather->held.row[r] |= is_right(gather, r, c) ? column_bit(c) : 0;
        }
    }
    return cells_count(&gather->held) > before;
}

/* Each round that fails adds to the lost blocks or to the held ones, so this ends. */
static void solve(struct gather *gather)
{
    for (;;) {
        if (collect_reads(gather)) {
            for (unsigned i = 0; i < gather->schedule.count; i++)
                run_step(gather, &gather->schedule.steps[i]);
            if (!find_stuck(gather) ||
                (cells_count(&gather->slow) == 0 && !make_up_padding(gather)))
                return;
            gather->slow = (struct cells){0};
            gather->request.mode = GATHER_PATIENT;
        }
        plan(gather);
        submit_reads(gather);
    }
}

/* Starting and ending. */

static void survey_blocks(struct gather *gather, bool trust_marks)
{
    const struct gather_request *request = &gather->request;
    for (unsigned r = 0; r < request->count; r++) {
        if (length_in_slice(gather, r) == 0) {
            gather->held.row[r] = columns_below(gather->n);
            continue;
        }
        gather->suspect.row[r] = request->bad.row[r];
        for (unsigned c = 0; c < gather->n; c++) {
            const struct block *block = &request->rows[r].blocks[c];
            const struct backend_health health = fleet_health(gather->store->fleet, block->backend);
            if (!block->segment.value || !backend_is_readable(health.state))
                gather->absent.row[r] |= column_bit(c);
            else if (block->damaged && trust_marks)
                gather->suspect.row[r] |= column_bit(c);
            else if (health.lagging && request->mode == GATHER_PROMPT)
                gather->slow.row[r] |= column_bit(c);
        }
    }
}

/* No more is fetched than the chunks that the wanted blocks have. */
static uint32_t needed_length(const struct gather *gather)
{
    uint64_t wanted = 0;
    uint32_t longest = 0;
    for (unsigned r = 0; r < gather->request.count; r++) {
        longest = MAX(longest, length_in_slice(gather, r));
        if (gather->request.wanted.row[r])
            wanted = MAX(wanted, round_up(length_in_slice(gather, r), CHUNK_SIZE));
    }
    return (uint32_t)MIN(wanted, longest);
}

static struct gather *begin(struct store *store, const struct gather_request *request,
                            bool trust_marks)
{
    const unsigned n = request->rows[0].n;
    struct gather *gather = g_malloc0(sizeof *gather + sizeof(void *) * n * request->count);
    gather->store = store;
    gather->request = *request;
    gather->outcome.bad = request->bad;
    gather->n = n;
    gather->request.length = (uint32_t)round_up(request->length, CHUNK_SIZE);
    gather->request.length = needed_length(gather);
    survey_blocks(gather, trust_marks);
    plan(gather);
    submit_reads(gather);
    return gather;
}

struct gather *gather_start(struct store *store, const struct gather_request *request)
{
    return begin(store, request, request->mode != GATHER_VERIFY);
}

/* A damaged block is mostly good. When whole blocks lead nowhere, each chunk is tried alone. */
static void solve_by_chunks(struct gather *gather)
{
    struct gather_request request = gather->request;
    struct cells left = gather->outcome.stuck;
    request.bad = (struct cells){0};
    request.mode = GATHER_PATIENT;
    for (unsigned r = 0; r < request.count; r++)
        EACH_COLUMN(c, left.row[r])
            (void)fresh_bytes(gather, r, c);

    for (uint32_t at = 0; at < gather->request.length && cells_count(&left) > 0; at += CHUNK_SIZE) {
        request.wanted = left;
        request.offset = gather->request.offset + at;
        request.length = CHUNK_SIZE;
        AUTO(gather_release) struct gather *chunk = begin(gather->store, &request, false);
        solve(chunk);
        gather->outcome.bytes += chunk->outcome.bytes;
        gather->outcome.rebuilt |= chunk->outcome.rebuilt;
        for (unsigned r = 0; r < request.count; r++) {
            gather->outcome.bad.row[r] |= chunk->outcome.bad.row[r];
            gather->outcome.fetched.row[r] |= chunk->outcome.fetched.row[r];
            left.row[r] &= ~chunk->outcome.stuck.row[r];
            EACH_COLUMN(c, left.row[r]) {
                const struct span bytes = gather_block(chunk, r, c);
                if (bytes.length > 0)
                    memcpy((*buffer_at(gather, r, c))->data + at, bytes.data, bytes.length);
            }
        }
    }
    for (unsigned r = 0; r < request.count; r++)
        gather->outcome.stuck.row[r] &= ~left.row[r];
}

const struct gather_outcome *gather_finish(struct gather *gather)
{
    if (!gather->batch)
        return &gather->outcome;
    solve(gather);
    if (gather->request.mode != GATHER_VERIFY && cells_count(&gather->outcome.stuck) > 0 &&
        cells_count(&gather->suspect) > 0)
        solve_by_chunks(gather);
    for (unsigned r = 0; r < gather->request.count; r++)
        EACH_COLUMN(c, columns_below(gather->n) & ~gather->request.wanted.row[r])
            buffer_release(buffer_at(gather, r, c));
    return &gather->outcome;
}

static void gather_free(struct gather *gather)
{
    if (!gather)
        return;
    io_batch_free(gather->batch);
    for (unsigned i = 0; i < gather->n * gather->request.count; i++)
        buffer_unref(gather->buffers[i]);
    g_free(gather);
}

void gather_release(struct gather **gather)
{
    gather_free(g_steal_pointer(gather));
}
