/* Checks the places of all blocks against the segments, and against the placement rules. Its memory
 * grows with the number of segments only. */
#include "verify.h"

#include "corefs/id_set.h"

struct known_segment {
    struct segment record; /* first: its id is the key */
    uint64_t named;        /* bytes of the blocks seen in it so far */
    uint64_t stretch;      /* the last that was found to be listed, plus one */
};

struct census {
    GHashTable *segments;
    sqlite3_stmt *stretch_query;
    struct layout layout; /* of the group that is being read */
    uint64_t group;
    int64_t *faults;
};

typedef void row_visitor(struct census *census, sqlite3_stmt *record);

static int visit(sqlite3 *reader, const char *sql, row_visitor *visitor, struct census *census)
{
    sqlite3_stmt *records = NULL;
    const int result = sqlite3_prepare_v2(reader, sql, -1, &records, NULL);
    while (result == SQLITE_OK && sqlite3_step(records) == SQLITE_ROW)
        visitor(census, records);
    return result == SQLITE_OK ? sqlite3_finalize(records) : result;
}

static uint64_t number_at(sqlite3_stmt *record, int column)
{
    return (uint64_t)sqlite3_column_int64(record, column);
}

static void note_segment(struct census *census, sqlite3_stmt *record)
{
    struct known_segment *segment = g_new0(struct known_segment, 1);
    segment->record = (struct segment){{number_at(record, 0)},
                                       (backend_id)number_at(record, 1),
                                       number_at(record, 2),
                                       number_at(record, 3)};
    g_hash_table_add(census->segments, segment);
}

#define ROWS "SELECT id, n, block_length, grp, places FROM rows "

static bool read_row(sqlite3_stmt *record, struct row *row)
{
    row->id.value = number_at(record, 0);
    row->n = (unsigned)number_at(record, 1);
    row->block_length = (uint32_t)number_at(record, 2);
    row->group.value = number_at(record, 3);
    const uint8_t *places = sqlite3_column_blob(record, 4);
    return places_decode(places, (size_t)sqlite3_column_bytes(record, 4), row);
}

static bool is_listed(struct census *census, struct known_segment *segment, row_id row)
{
    const uint64_t stretch = row.value / STRETCH_ROWS;
    if (segment->stretch == stretch + 1)
        return true;
    sqlite3_bind_int64(census->stretch_query, 1, (int64_t)segment->record.id.value);
    sqlite3_bind_int64(census->stretch_query, 2, (int64_t)stretch);
    const bool listed = sqlite3_step(census->stretch_query) == SQLITE_ROW;
    sqlite3_reset(census->stretch_query);
    segment->stretch = listed ? stretch + 1 : 0;
    return listed;
}

static void check_block(struct census *census, const struct row *row, const struct block *block)
{
    struct known_segment *segment = g_hash_table_lookup(census->segments, &block->segment.value);
    census->faults[FAULT_OUTSIDE] += !segment || segment->record.backend != block->backend ||
                                     block->offset + row->block_length > segment->record.size;
    if (!segment)
        return;
    segment->named += row->block_length;
    census->faults[FAULT_UNLISTED] += !is_listed(census, segment, row->id);
}

static void check_row(struct census *census, sqlite3_stmt *record)
{
    struct row row;
    bool used[BACKEND_SLOTS] = {0};
    bool sound = read_row(record, &row);
    for (unsigned c = 0, n = sound ? row.n : 0; c < n; c++) {
        sound &= !used[row.blocks[c].backend];
        used[row.blocks[c].backend] = true;
        if (row.blocks[c].segment.value)
            check_block(census, &row, &row.blocks[c]);
    }
    census->faults[FAULT_ROW] += !sound;
}

static void check_member(struct census *census, sqlite3_stmt *record)
{
    struct row row;
    struct layout *layout = &census->layout;
    if (!read_row(record, &row))
        return;
    if (row.group.value != census->group || layout->matrix.rows == MAX_ROWS)
        layout->matrix.rows = 0;
    census->group = row.group.value;
    for (unsigned c = 0; c < row.n; c++) {
        for (unsigned r = 0; r < layout->matrix.rows; r++)
            census->faults[FAULT_COLUMN] += layout->home[r][c] == row.blocks[c].backend;
        layout->home[layout->matrix.rows][c] = row.blocks[c].backend;
    }
    layout->matrix.rows++;
}

static void check_live_bytes(gpointer key, gpointer value G_GNUC_UNUSED, gpointer faults)
{
    const struct known_segment *segment = key;
    ((int64_t *)faults)[FAULT_LIVE] += segment->named != segment->record.live;
}

int verify_blocks(sqlite3 *reader, int64_t faults[BLOCK_FAULTS])
{
    g_autoptr(GHashTable) segments = id_set_new();
    struct census census = {.segments = segments, .faults = faults};
    int result =
        sqlite3_prepare_v2(reader, "SELECT 1 FROM stretches WHERE segment = ? AND stretch = ?", -1,
                           &census.stretch_query, NULL);
    if (result == SQLITE_OK)
        result =
            visit(reader, "SELECT id, backend, size, live FROM segments", note_segment, &census);
    if (result == SQLITE_OK)
        result = visit(reader, ROWS "ORDER BY id", check_row, &census);
    if (result == SQLITE_OK)
        result = visit(reader, ROWS "INDEXED BY rows_by_group WHERE grp > 0 ORDER BY grp",
                       check_member, &census);
    g_hash_table_foreach(segments, check_live_bytes, faults);
    sqlite3_finalize(census.stretch_query);
    return result;
}
