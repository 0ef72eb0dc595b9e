/* Extents, the references that they make to rows, and the ranges that overwriting leaves untidy. */
#include "database.h"

enum {
    CUT_BATCH = 256,
};

static struct extent extent_from(const struct query *query)
{
    return (struct extent){
        .inode = {query_u64(query, 0)},
        .offset = query_u64(query, 1),
        .length = query_u32(query, 2),
        .row = {query_u64(query, 3)},
        .at = query_u32(query, 4),
    };
}

static GArray *extents_new(void)
{
    return g_array_new(FALSE, FALSE, sizeof(struct extent));
}

static GArray *collect(struct query *query, size_t limit, GArray *extents)
{
    while (extents->len < limit && query_next(query)) {
        const struct extent extent = extent_from(query);
        g_array_append_val(extents, extent);
    }
    return extents;
}

#define EXTENTS "SELECT inode, start, length, row, at FROM extents "

/* Most reads lie within one extent, and need only this. */
static bool extent_over(struct meta *meta, inode_id inode, uint64_t offset, struct extent *extent)
{
    QUERY(query, meta, EXTENTS "WHERE inode = ? AND start <= ? ORDER BY start DESC",
          NUMBER(inode.value), NUMBER(offset));
    if (!query_next(&query))
        return false;
    *extent = extent_from(&query);
    return extent_end(extent) > offset;
}

GArray *extents_in(struct meta *meta, inode_id inode, uint64_t from, uint64_t to, size_t limit)
{
    GArray *extents = extents_new();
    struct extent first;
    to = MIN(to, MAX_FILE_SIZE);
    if (from < to && limit > 0 && extent_over(meta, inode, from, &first)) {
        g_array_append_val(extents, first);
        from = extent_end(&first);
    }
    if (from >= to)
        return extents;
    QUERY(query, meta, EXTENTS "WHERE inode = ? AND start >= ? AND start < ? ORDER BY start",
          NUMBER(inode.value), NUMBER(from), NUMBER(to));
    return collect(&query, limit, extents);
}

GArray *extents_of_row(struct meta *meta, row_id row)
{
    QUERY(query, meta, EXTENTS "WHERE row = ? ORDER BY at", NUMBER(row.value));
    return collect(&query, SIZE_MAX, extents_new());
}

bool extent_has_twin(struct meta *meta, const struct extent *extent)
{
    QUERY(query, meta, "SELECT 1 FROM extents WHERE row = ? AND at = ? LIMIT 1 OFFSET 1",
          NUMBER(extent->row.value), NUMBER(extent->at));
    return query_next(&query);
}

struct usage row_usage(struct meta *meta, row_id row)
{
    QUERY(query, meta,
          "SELECT length, (SELECT sum(e.length) FROM extents e WHERE row = ?1) FROM rows WHERE id "
          "= ?1",
          NUMBER(row.value));
    return query_next(&query) ? (struct usage){query_u64(&query, 0), query_u64(&query, 1)}
                              : (struct usage){0};
}

void extent_insert(struct meta *meta, const struct extent *extent)
{
    CHANGE(meta, "INSERT INTO extents VALUES(?, ?, ?, ?, ?)", NUMBER(extent->inode.value),
           NUMBER(extent->offset), NUMBER(extent->length), NUMBER(extent->row.value),
           NUMBER(extent->at));
}

void extent_add(struct meta *meta, const struct extent *extent)
{
    extent_insert(meta, extent);
    if (!CHANGE(meta, "UPDATE rows SET refs = refs + 1 WHERE id = ?", NUMBER(extent->row.value)))
        meta_fail(meta, "an extent names a row that does not exist");
}

/* Returns how many bytes were taken out. */
static uint64_t cut_one(struct meta *meta, const struct extent *extent, uint64_t from, uint64_t to)
{
    const struct extent before = extent_clip(extent, 0, from);
    const struct extent after = extent_clip(extent, to, UINT64_MAX);
    CHANGE(meta, "DELETE FROM extents WHERE inode = ? AND start = ?", NUMBER(extent->inode.value),
           NUMBER(extent->offset));
    if (before.length > 0)
        extent_insert(meta, &before);
    if (after.length > 0)
        extent_insert(meta, &after);
    CHANGE(meta, "UPDATE rows SET refs = refs + ?2, worn = refs + ?2 > 0 WHERE id = ?1",
           NUMBER(extent->row.value), NUMBER((before.length > 0) + (after.length > 0) - 1));
    return extent->length - before.length - after.length;
}

uint64_t extents_cut(struct meta *meta, inode_id inode, uint64_t from, uint64_t to)
{
    uint64_t unmapped = 0;
    for (guint found = CUT_BATCH; found == CUT_BATCH;) {
        g_autoptr(GArray) extents = extents_in(meta, inode, from, to, CUT_BATCH);
        found = extents->len;
        for (guint i = 0; i < found; i++)
            unmapped += cut_one(meta, &g_array_index(extents, struct extent, i), from, to);
    }
    return unmapped;
}

void untidy_add(struct meta *meta, const struct untidy *range)
{
    CHANGE(meta,
           "INSERT INTO untidy VALUES(?1, ?2, ?3)"
           " ON CONFLICT DO UPDATE SET start = min(start, ?2), stop = max(stop, ?3)",
           NUMBER(range->inode.value), NUMBER(range->from), NUMBER(MIN(range->to, MAX_FILE_SIZE)));
}

static GArray *worn_rows(struct meta *meta, size_t limit)
{
    QUERY(query, meta, "SELECT id FROM rows INDEXED BY rows_worn WHERE worn = 1 LIMIT ?",
          NUMBER(limit));
    return query_ids(&query);
}

bool untidy_add_worn_rows(struct meta *meta)
{
    g_autoptr(GArray) rows = worn_rows(meta, CUT_BATCH);
    for (guint i = 0; i < rows->len; i++) {
        const row_id row = g_array_index(rows, row_id, i);
        CHANGE(meta, "UPDATE rows SET worn = 0 WHERE id = ?", NUMBER(row.value));
        CHANGE(meta,
               "INSERT INTO untidy SELECT inode, min(start), max(start + length) FROM extents"
               " WHERE row = ? GROUP BY inode ON CONFLICT DO UPDATE"
               " SET start = min(start, excluded.start), stop = max(stop, excluded.stop)",
               NUMBER(row.value));
    }
    return rows->len == CUT_BATCH;
}

static bool untidy_first(struct meta *meta, inode_id from, struct untidy *range)
{
    QUERY(query, meta, "SELECT inode, start, stop FROM untidy WHERE inode >= ? ORDER BY inode",
          NUMBER(from.value));
    if (!query_next(&query))
        return false;
    *range = (struct untidy){{query_u64(&query, 0)}, query_u64(&query, 1), query_u64(&query, 2)};
    return true;
}

bool untidy_take(struct meta *meta, inode_id from, struct untidy *range)
{
    return untidy_first(meta, from, range) &&
           CHANGE(meta, "DELETE FROM untidy WHERE inode = ?", NUMBER(range->inode.value)) > 0;
}

bool untidy_exists(struct meta *meta)
{
    struct untidy range;
    g_autoptr(GArray) worn = worn_rows(meta, 1);
    return worn->len > 0 || untidy_first(meta, (inode_id){0}, &range);
}
