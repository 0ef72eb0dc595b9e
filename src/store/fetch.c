/* Gets a window of one row for readers: from the row alone while that works, and else with the
 * help of its group. */
#include "fetch.h"

bool row_is_degraded(struct store *store, const struct row *row, column_set columns)
{
    const struct roster *roster = store_roster(store);
    EACH_COLUMN(c, columns) {
        const struct block *block = &row->blocks[c];
        const struct backend_health *health = &roster->members[block->backend].health;
        if (!block->segment.value || block->damaged || !backend_is_readable(health->state) ||
            health->lagging)
            return true;
    }
    return false;
}

static void drop_rows(struct fetch *fetch)
{
    gather_release(&fetch->gather);
    for (unsigned r = 0; r < fetch->count; r++)
        row_release(&fetch->rows[r]);
    g_free(fetch->rows);
}

/* Locked. False if the row has gone from the map. */
static bool load_group(struct fetch *fetch)
{
    struct group group;
    if (!group_load(fetch->store->meta, fetch->row, &group))
        return false;
    drop_rows(fetch);
    fetch->rows = g_memdup2(group.rows, group.count * sizeof *group.rows);
    fetch->count = group.count;
    for (unsigned r = 0; r < group.count; r++)
        if (group.rows[r].id.value == fetch->row.value)
            fetch->index = r;
    return true;
}

struct fetch *fetch_new(struct store *store, const struct row *row, struct window window,
                        bool whole_group)
{
    struct fetch *fetch = g_new(struct fetch, 1);
    *fetch = (struct fetch){.store = store,
                            .row = row->id,
                            .block_length = row->block_length,
                            .window = window,
                            .references = 1};
    pthread_mutex_init(&fetch->turn, NULL);
    if (!whole_group || !load_group(fetch)) {
        fetch->count = 1;
        fetch->rows = g_new(struct row, 1);
        row_copy(row, fetch->rows);
    }
    return fetch;
}

struct fetch *fetch_ref(struct fetch *fetch)
{
    atomic_fetch_add(&fetch->references, 1);
    return fetch;
}

void fetch_unref(struct fetch *fetch)
{
    if (atomic_fetch_sub(&fetch->references, 1) > 1)
        return;
    drop_rows(fetch);
    pthread_mutex_destroy(&fetch->turn);
    g_free(fetch);
}

static void start_gather(struct fetch *fetch)
{
    if (fetch->gather)
        return;
    struct gather_request request = {
        .rows = fetch->rows,
        .count = fetch->count,
        .offset = fetch->window.offset,
        .length = fetch->window.length,
        .mode = fetch->store->options.read_patience_ms ? GATHER_PROMPT : GATHER_PATIENT,
    };
    request.wanted.row[fetch->index] = fetch->window.columns;
    fetch->gather = gather_start(fetch->store, &request);
}

void fetch_start(struct fetch *fetch)
{
    if (pthread_mutex_trylock(&fetch->turn) != 0)
        return;
    start_gather(fetch);
    pthread_mutex_unlock(&fetch->turn);
}

static void finish_gather(struct fetch *fetch)
{
    struct store *store = fetch->store;
    start_gather(fetch);
    const struct gather_outcome *outcome = gather_finish(fetch->gather);
    store_note_damage(store, fetch->rows, fetch->count, &outcome->bad);
    store_count(store, TALLY_DEGRADED_READS, outcome->rebuilt);
    store_count(store, TALLY_DEGRADED_READ_BYTES, outcome->rebuilt ? outcome->bytes : 0);
    fetch->stuck = outcome->stuck.row[fetch->index];
}

/* The second try sees the map as it is now: the row may have a group, or have been repaired. */
column_set fetch_finish(struct fetch *fetch)
{
    pthread_mutex_lock(&fetch->turn);
    if (!fetch->finished) {
        finish_gather(fetch);
        if (fetch->stuck) {
            meta_lock(fetch->store->meta);
            const bool again = load_group(fetch);
            (void)meta_unlock(fetch->store->meta, NULL);
            if (again)
                finish_gather(fetch);
        }
        fetch->finished = true;
    }
    pthread_mutex_unlock(&fetch->turn);
    return fetch->stuck;
}

void fetch_add_spans(const struct fetch *fetch, uint32_t from, uint32_t to, GArray *spans)
{
    while (from < to) {
        const uint32_t at = from % fetch->block_length;
        const uint32_t length = MIN(to - from, fetch->block_length - at);
        const struct span block =
            gather_block(fetch->gather, fetch->index, from / fetch->block_length);
        spans_add(spans, block.buffer, block.data + (at - fetch->window.offset), length);
        from += length;
    }
}
