/* `map`: where the blocks of a file are, as JSON or drawn as the matrices of its groups. The meta
 * lock is taken for one group at a time, so a large file holds nobody up. */
#include "answer.h"
#include "json_out.h"
#include "paths.h"
#include "status.h"

#include "corefs/id_set.h"
#include "corefs/text.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

struct file_map {
    struct meta *meta;
    GString *out;
    bool json;
    struct inode file;
    struct pool_report report;
    const struct backend_report *backends[NO_BACKEND + 1]; /* by id; may be NULL */
    GHashTable *shown;                                     /* ids of rows */
    bool drew_lost, drew_stuck;
};

static int find_file(struct file_map *map, const char *given, const char *mountpoint,
                     struct error *err)
{
    g_autofree char *path = g_canonicalize_filename(given, "/");
    const char *below = mountpoint ? path_below(path, mountpoint) : NULL;
    inode_id id;
    meta_lock(map->meta);
    const bool found = (inode_at_path(map->meta, path, &id) ||
                        (below && *below && inode_at_path(map->meta, below, &id))) &&
                       inode_get(map->meta, id, &map->file);
    const int rc = meta_unlock(map->meta, err);
    if (rc < 0)
        return rc;
    if (!found)
        return error_set(err, -ENOENT,
                         "%s: the pool has no such file; give a path within it, such as "
                         "/photos/a.jpg, and through no symbolic link",
                         given);
    if (!S_ISREG(map->file.mode))
        return error_set(err, -EINVAL, "%s is not a regular file, and only those have blocks",
                         given);
    return 0;
}

static bool is_lost(const struct file_map *map, const struct block *block)
{
    const struct backend_report *backend = map->backends[block->backend];
    return block->damaged || !block->segment.value || !backend ||
           !backend_is_readable(backend->health.state);
}

/* JSON. */

static void put_blocks(const struct file_map *map, json_object *array, const struct row *row)
{
    for (unsigned column = 0; column < row->n; column++) {
        const struct block *block = &row->blocks[column];
        const struct backend_report *backend = map->backends[block->backend];
        const bool stored = block->segment.value != 0;
        json_object *object = push_object(array);
        put_text(object, "backend", backend ? backend->text.path : NULL);
        put_text(object, "file", stored ? file_path(segment_file(block->segment)).text : NULL);
        put_number_or_null(object, "offset", block->offset, stored);
        put_number(object, "length", row->block_length);
        put_flag(object, "lost", is_lost(map, block));
    }
}

static void print_row(struct file_map *map, const struct group *group, row_id id)
{
    const bool grouped = group->count > 1;
    json_object *object = json_object_new_object();
    put_number(object, "id", id.value);
    put_number_or_null(object, "group", group_id(group).value, grouped);
    json_object *blocks = put_array(object, "blocks");
    json_object *parity = put_array(object, "xor");
    for (unsigned r = 0; r < group->count; r++)
        if (group->rows[r].id.value == id.value)
            put_blocks(map, blocks, &group->rows[r]);
    if (grouped)
        put_blocks(map, parity, &group->rows[group->count - 1]);
    g_string_append(map->out, g_hash_table_size(map->shown) ? ",\n  " : "\n  ");
    print_json_compactly(map->out, object);
    id_set_add(map->shown, id.value);
}

/* The drawing. */

/* Locked. */
static char *row_owner(const struct file_map *map, const struct row *row)
{
    g_autoptr(GArray) extents = extents_of_row(map->meta, row->id);
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 0; i < extents->len; i++) {
        const struct extent *extent = &g_array_index(extents, struct extent, i);
        if (extent->inode.value == map->file.id.value)
            return g_strdup_printf("this file, from %s", text_size(extent->offset).text);
    }
    if (extents->len)
        inode_paths(map->meta, g_array_index(extents, struct extent, 0).inode, paths);
    return g_strdup(paths->len ? paths->pdata[0] : "deleted or overwritten");
}

static char *draw_cells(const struct row *row, column_set lost, column_set stuck)
{
    GString *cells = g_string_new(NULL);
    for (unsigned column = 0; column < row->n; column++) {
        const char *marks = stuck & column_bit(column)  ? "!!"
                            : lost & column_bit(column) ? "[]"
                                                        : "  ";
        char cell[8];
        g_snprintf(cell, sizeof cell, "%c%u%c", marks[0], row->blocks[column].backend, marks[1]);
        g_string_append_printf(cells, "%s%4s", column == row->k ? " |" : "", cell);
    }
    return g_string_free(cells, FALSE);
}

/* Locked. */
static void draw_group(struct file_map *map, const struct group *group)
{
    const struct row *last = &group->rows[group->count - 1];
    struct matrix matrix = {.n = last->n, .k = last->k, .rows = group->count};
    for (unsigned r = 0; r < group->count; r++)
        for (unsigned column = 0; column < matrix.n; column++)
            if (is_lost(map, &group->rows[r].blocks[column]))
                matrix.lost.row[r] |= column_bit(column);
    struct cells stuck = {0};
    map->drew_stuck |= !plan_recoverable(&matrix, &stuck);
    map->drew_lost |= cells_count(&matrix.lost) > 0;

    g_string_append_c(map->out, '\n');
    if (group->count > 1)
        say(map->out, "group %" PRIu64 ", blocks of %s", last->id.value,
            text_size(last->block_length).text);
    else
        say(map->out, "in no group, blocks of %s", text_size(last->block_length).text);
    for (unsigned r = 0; r < group->count; r++) {
        const struct row *row = &group->rows[r];
        g_autofree char *cells = draw_cells(row, matrix.lost.row[r], stuck.row[r]);
        if (group->count > 1 && row == last) {
            say(map->out, "  %-10s%s", "XOR", g_strchomp(cells));
        } else {
            g_autofree char *owner = row_owner(map, row);
            say(map->out, "  row %-6" PRIu64 "%s  %s", row->id.value, cells, owner);
        }
        id_set_add(map->shown, row->id.value);
    }
}

static void draw_key(const struct file_map *map)
{
    g_string_append_c(map->out, '\n');
    say(map->out, "Data is left of the bar, and parity right. Each number is a block's backend:");
    EACH_BACKEND(id) {
        const struct backend_report *backend = map->backends[id];
        if (!backend)
            continue;
        if (backend->health.state == BACKEND_ONLINE && backend->record.role != ROLE_REPLACED)
            say(map->out, "  %3u  %s", id, backend->text.path);
        else
            say(map->out, "  %3u  %s (%s)", id, backend->text.path, backend_condition(backend));
    }
    if (map->drew_lost)
        say(map->out, "[N] is lost, and can be rebuilt.%s",
            map->drew_stuck ? " !N! is lost, and cannot." : "");
}

/* The walk. */

/* Locked. Shows the next row at or after `offset` that is new. False at the end of the file. */
static bool show_next(struct file_map *map, uint64_t *offset)
{
    g_autoptr(GArray) extents = extents_in(map->meta, map->file.id, *offset, MAX_FILE_SIZE, 1);
    if (extents->len == 0)
        return false;
    const struct extent *extent = &g_array_index(extents, struct extent, 0);
    *offset = extent_end(extent);
    AUTO(group_release) struct group group = {0};
    if (g_hash_table_contains(map->shown, &extent->row.value) ||
        !group_load(map->meta, extent->row, &group))
        return true;
    if (map->json)
        print_row(map, &group, extent->row);
    else
        draw_group(map, &group);
    return true;
}

static int show_file(struct file_map *map, const struct call *call, struct error *err)
{
    if (map->json)
        g_string_append_printf(map->out, "{\"size\": %" PRIu64 ", \"rows\": [", map->file.size);
    else
        say(map->out, "%s: %s%s", call->request->path, text_size(map->file.size).text,
            map->file.mapped ? "" : ", in no blocks");
    uint64_t offset = 0;
    for (bool more = true; more;) {
        meta_lock(map->meta);
        more = show_next(map, &offset);
        const int rc = meta_unlock(map->meta, err);
        if (rc < 0)
            return rc;
        if (!call->progress->report(call->progress->context, &(struct activity){0}))
            return error_sys(err, -ECANCELED, "map %s", call->request->path);
    }
    if (map->json)
        g_string_append(map->out, "]}\n");
    else if (g_hash_table_size(map->shown))
        draw_key(map);
    return 0;
}

int answer_map(const struct call *call, struct error *err)
{
    struct file_map map = {
        .meta = store_meta(call->target->store),
        .out = call->reply->output,
        .json = call->request->json,
    };
    int rc = find_file(&map, call->request->path, call->target->mountpoint, err);
    if (rc == 0)
        rc = upkeep_report(call->target->upkeep, &map.report, err);
    if (rc < 0)
        return rc;
    for (guint i = 0; i < map.report.backends->len; i++)
        map.backends[backend_at(&map.report, i)->record.id] = backend_at(&map.report, i);
    map.shown = id_set_new();
    rc = show_file(&map, call, err);
    g_hash_table_unref(map.shown);
    pool_report_release(&map.report);
    return rc;
}
