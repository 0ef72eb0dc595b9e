/* The table of segments. Every row written changes n of them, so changes gather in memory until a
 * commit is cut or the table is searched. */
#include "database.h"

struct changed_segment {
    struct segment record; /* first: its id is the key */
    uint64_t stretch;      /* the last that was listed for it, plus one */
    bool unwritten;
};

static struct segment segment_from(const struct query *query)
{
    return (struct segment){
        .id = {query_u64(query, 0)},
        .backend = (backend_id)MIN(query_u64(query, 1), BACKEND_SLOTS - 1),
        .size = query_u64(query, 2),
        .live = query_u64(query, 3),
    };
}

bool segment_get(struct meta *meta, segment_id id, struct segment *segment)
{
    const struct segment *changed = g_hash_table_lookup(meta->segment_changes, &id.value);
    if (changed) {
        *segment = *changed;
        return true;
    }
    QUERY(query, meta, "SELECT id, backend, size, live FROM segments WHERE id = ?",
          NUMBER(id.value));
    if (!query_next(&query))
        return false;
    *segment = segment_from(&query);
    return true;
}

/* The copy to change. */
static struct changed_segment *take_up(struct meta *meta, segment_id id, backend_id backend)
{
    struct changed_segment *changed = g_hash_table_lookup(meta->segment_changes, &id.value);
    if (!changed) {
        changed = g_new0(struct changed_segment, 1);
        if (!segment_get(meta, id, &changed->record))
            changed->record = (struct segment){.id = id, .backend = backend};
        g_hash_table_insert(meta->segment_changes, &changed->record.id.value, changed);
    }
    changed->unwritten = true;
    database_note_change(meta);
    return changed;
}

void segment_grow(struct meta *meta, segment_id id, backend_id backend, uint64_t size)
{
    struct segment *segment = &take_up(meta, id, backend)->record;
    if (size > segment->size) {
        meta->usage[segment->backend].size += size - segment->size;
        segment->size = size;
    }
}

static void add_live(struct meta *meta, struct segment *segment, int64_t bytes)
{
    segment->live += (uint64_t)bytes;
    meta->usage[segment->backend].live += (uint64_t)bytes;
    if (segment->live > segment->size)
        meta_fail(meta, "a segment's live bytes do not add up");
}

void segment_add_block(struct meta *meta, const struct row *row, unsigned column)
{
    const struct block *block = &row->blocks[column];
    if (!block->segment.value)
        return;
    struct changed_segment *changed = take_up(meta, block->segment, block->backend);
    add_live(meta, &changed->record, row->block_length);
    const uint64_t stretch = row->id.value / STRETCH_ROWS;
    if (changed->stretch != stretch + 1)
        CHANGE(meta, "INSERT INTO stretches VALUES(?, ?) ON CONFLICT DO NOTHING",
               NUMBER(block->segment.value), NUMBER(stretch));
    changed->stretch = stretch + 1;
}

void segment_drop_block(struct meta *meta, const struct row *row, unsigned column)
{
    const struct block *block = &row->blocks[column];
    if (block->segment.value)
        add_live(meta, &take_up(meta, block->segment, block->backend)->record,
                 -(int64_t)row->block_length);
}

/* A segment that has changed since the last time is likely to again, and stays in memory. */
static gboolean write_or_drop(gpointer key G_GNUC_UNUSED, gpointer value, gpointer meta)
{
    struct changed_segment *changed = value;
    const struct segment *segment = &changed->record;
    if (!changed->unwritten)
        return TRUE;
    CHANGE(meta,
           "INSERT INTO segments VALUES(?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET size = ?3, live "
           "= ?4",
           NUMBER(segment->id.value), NUMBER(segment->backend), NUMBER(segment->size),
           NUMBER(segment->live));
    changed->unwritten = false;
    return FALSE;
}

void segments_write(struct meta *meta)
{
    g_hash_table_foreach_remove(meta->segment_changes, write_or_drop, meta);
}

void segment_remove(struct meta *meta, segment_id id)
{
    struct segment segment;
    if (!segment_get(meta, id, &segment))
        return;
    if (segment.live > 0)
        meta_fail(meta, "a segment that holds blocks was about to be removed");
    meta->usage[segment.backend].size -= segment.size;
    g_hash_table_remove(meta->segment_changes, &id.value);
    CHANGE(meta, "DELETE FROM stretches WHERE segment = ?", NUMBER(id.value));
    CHANGE(meta, "DELETE FROM segments WHERE id = ?", NUMBER(id.value));
}

static GArray *collect(struct query *query)
{
    GArray *segments = g_array_new(FALSE, FALSE, sizeof(struct segment));
    while (query_next(query)) {
        const struct segment segment = segment_from(query);
        g_array_append_val(segments, segment);
    }
    return segments;
}

GArray *segments_of(struct meta *meta, backend_id backend, segment_id after, size_t limit)
{
    segments_write(meta);
    QUERY(query, meta,
          "SELECT id, backend, size, live FROM segments INDEXED BY segments_by_backend"
          " WHERE backend = ? AND id > ? ORDER BY id LIMIT ?",
          NUMBER(backend), NUMBER(after.value), NUMBER(limit));
    return collect(&query);
}

#define WITH_WASTE                                                                                 \
    "SELECT id, backend, size, live FROM segments INDEXED BY segments_by_use"                      \
    " WHERE backend = ? AND live < size"

GArray *segments_empty(struct meta *meta, backend_id backend, size_t limit)
{
    segments_write(meta);
    QUERY(query, meta, WITH_WASTE " AND live * 1024 / size = 0 AND live = 0 LIMIT ?",
          NUMBER(backend), NUMBER(limit));
    return collect(&query);
}

GArray *segments_wasteful(struct meta *meta, backend_id backend, size_t limit)
{
    segments_write(meta);
    QUERY(query, meta, WITH_WASTE " ORDER BY live * 1024 / size LIMIT ?", NUMBER(backend),
          NUMBER(limit));
    return collect(&query);
}

struct usage backend_usage(struct meta *meta, backend_id backend)
{
    return meta->usage[backend];
}

void segments_load_usage(struct meta *meta)
{
    memset(meta->usage, 0, sizeof meta->usage);
    PLAIN_QUERY(query, meta,
                "SELECT 0, backend, sum(size), sum(live) FROM segments GROUP BY backend");
    while (query_next(&query)) {
        const struct segment sums = segment_from(&query);
        meta->usage[sums.backend] = (struct usage){sums.size, sums.live};
    }
}
