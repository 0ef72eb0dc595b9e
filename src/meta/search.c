/* The queries that find work. Each names its index, so that none can quietly become a scan of the
 * whole pool. */
#include "database.h"

GArray *groups_from(struct meta *meta, row_id first, size_t limit)
{
    QUERY(query, meta,
          "SELECT id FROM rows NOT INDEXED WHERE id >= ? AND shape > 0 ORDER BY id LIMIT ?",
          NUMBER(first.value), NUMBER(limit));
    return query_ids(&query);
}

GArray *groups_of_shape(struct meta *meta, shape_id shape, row_id after, size_t limit)
{
    QUERY(query, meta,
          "SELECT id FROM rows INDEXED BY rows_by_shape WHERE shape > 0 AND shape = ? AND id > ?"
          " ORDER BY id LIMIT ?",
          NUMBER(shape.value), NUMBER(after.value), NUMBER(limit));
    return query_ids(&query);
}

GArray *groups_uneven(struct meta *meta, size_t limit)
{
    QUERY(query, meta,
          "SELECT id FROM rows INDEXED BY rows_uneven WHERE uneven = 1 ORDER BY id LIMIT ?",
          NUMBER(limit));
    return query_ids(&query);
}

GArray *rows_dead(struct meta *meta, row_id after, size_t limit)
{
    QUERY(query, meta,
          "SELECT id FROM rows INDEXED BY rows_dead WHERE refs = 0 AND length > 0 AND id > ?"
          " ORDER BY id LIMIT ?",
          NUMBER(after.value), NUMBER(limit));
    return query_ids(&query);
}

#define LOOSE_ROWS "FROM rows INDEXED BY rows_loose WHERE grp = 0 AND refs > 0"

bool loose_seek(struct meta *meta, struct loose_key *key)
{
    QUERY(query, meta,
          "SELECT class, directory, file " LOOSE_ROWS
          " AND (class, directory, file) >= (?, ?, ?) ORDER BY class, directory, file",
          NUMBER(key->length_class), NUMBER(key->directory.value), NUMBER(key->file.value));
    if (!query_next(&query))
        return false;
    *key = (struct loose_key){query_u32(&query, 0), {query_u64(&query, 1)}, {query_u64(&query, 2)}};
    return true;
}

GArray *loose_rows(struct meta *meta, const struct loose_key *key, size_t limit)
{
    QUERY(query, meta,
          "SELECT id " LOOSE_ROWS
          " AND class = ? AND directory = ? AND file = ? ORDER BY id LIMIT ?",
          NUMBER(key->length_class), NUMBER(key->directory.value), NUMBER(key->file.value),
          NUMBER(limit));
    return query_ids(&query);
}
