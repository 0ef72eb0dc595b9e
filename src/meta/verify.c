/* Checks the database against itself. Every query is one pass over a table, with index lookups. */
#include "verify.h"

#include <errno.h>
#include <inttypes.h>

#define IS_DIRECTORY "mode & 61440 = 16384"

static const struct {
    const char *fault;
    const char *count;
} checks[] = {
    {"faults in the structure of the file",
     "SELECT count(*) FROM pragma_integrity_check WHERE integrity_check != 'ok'"},
    {"names that lack their inode or their directory",
     "SELECT count(*) FROM entries WHERE NOT EXISTS(SELECT 1 FROM inodes WHERE id = inode)"
     " OR NOT EXISTS(SELECT 1 FROM inodes WHERE id = directory AND " IS_DIRECTORY ")"},
    {"inodes whose link count is wrong",
     "SELECT count(*) FROM inodes WHERE id > 1 AND iif(" IS_DIRECTORY ", links > 0, links) !="
     " (SELECT count(*) FROM entries WHERE inode = id)"},
    {"inodes whose count of mapped bytes is wrong",
     "SELECT count(*) FROM inodes WHERE mapped !="
     " (SELECT ifnull(sum(length), 0) FROM extents WHERE inode = id)"},
    {"extended attributes that lack their inode",
     "SELECT count(*) FROM xattrs WHERE NOT EXISTS(SELECT 1 FROM inodes WHERE id = inode)"},
    {"extents that lie outside their file or their row, or overlap",
     "SELECT count(*) FROM extents e WHERE"
     " NOT EXISTS(SELECT 1 FROM inodes WHERE id = e.inode AND size >= e.start + e.length)"
     " OR NOT EXISTS(SELECT 1 FROM rows r WHERE id = e.row AND r.length >= e.at + e.length)"
     " OR EXISTS(SELECT 1 FROM extents f WHERE f.inode = e.inode AND f.start > e.start"
     "   AND f.start < e.start + e.length)"},
    {"rows whose count of references is wrong",
     "SELECT count(*) FROM rows WHERE refs != (SELECT count(*) FROM extents WHERE row = id)"},
    {"rows whose group has no XOR row to cover them",
     "SELECT count(*) FROM rows r WHERE grp > 0 AND NOT EXISTS(SELECT 1 FROM rows x"
     " WHERE x.id = r.grp AND x.length = 0 AND x.block_length >= r.block_length)"},
    {"shapes whose count of groups is wrong",
     "SELECT count(*) FROM shapes s WHERE uses !="
     " (SELECT count(*) FROM rows WHERE shape > 0 AND shape = s.id)"},
};

static const char *const block_faults[BLOCK_FAULTS] = {
    [FAULT_ROW] = "rows that do not have n blocks on n backends",
    [FAULT_COLUMN] = "columns with two blocks on one backend",
    [FAULT_OUTSIDE] = "blocks that lie outside their segment",
    [FAULT_UNLISTED] = "blocks that their segment does not lead back to",
    [FAULT_LIVE] = "segments whose count of live bytes is wrong",
};

static int count_faults(sqlite3 *reader, const char *sql, int64_t *count)
{
    sqlite3_stmt *statement = NULL;
    int result = sqlite3_prepare_v2(reader, sql, -1, &statement, NULL);
    if (result == SQLITE_OK)
        result = sqlite3_step(statement);
    if (result == SQLITE_ROW)
        *count = sqlite3_column_int64(statement, 0);
    sqlite3_finalize(statement);
    return result == SQLITE_ROW ? SQLITE_OK : result;
}

static void note_faults(GPtrArray *problems, const char *fault, int64_t count)
{
    if (count > 0)
        g_ptr_array_add(problems, g_strdup_printf("the database has %s: %" PRId64, fault, count));
}

int meta_verify(struct meta *meta, GPtrArray *problems, struct error *err)
{
    AUTO(database_close_reader) sqlite3 *reader = NULL;
    const int rc = database_open_reader(meta, &reader, err);
    if (rc < 0)
        return rc;
    int result = SQLITE_OK;
    for (size_t i = 0; i < G_N_ELEMENTS(checks) && result == SQLITE_OK; i++) {
        int64_t count = 0;
        result = count_faults(reader, checks[i].count, &count);
        note_faults(problems, checks[i].fault, count);
    }
    int64_t counts[BLOCK_FAULTS] = {0};
    if (result == SQLITE_OK)
        result = verify_blocks(reader, counts);
    for (size_t i = 0; i < BLOCK_FAULTS && result == SQLITE_OK; i++)
        note_faults(problems, block_faults[i], counts[i]);
    if (result != SQLITE_OK)
        g_ptr_array_add(problems, g_strdup_printf("the database cannot be read whole: %s",
                                                  database_reason(result)));
    return 0;
}
