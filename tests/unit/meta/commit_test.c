#include "../scratch.h"
#include "database.h"

#include <criterion/criterion.h>
#include <fcntl.h>

TestSuite(commit, .init = scratch_make, .fini = scratch_remove);

static struct meta *create(void)
{
    const struct pool_settings settings = {.code = {9, 6, 3}, .block_size = MIB};
    struct meta *meta = NULL;
    cr_assert_eq(meta_create(in_scratch("db"), &settings, &meta, NULL), 0);
    return meta;
}

static void commit(struct meta *meta)
{
    meta_cut(meta);
    changes_logged(meta, (struct commit_id){meta->head.serial + 1, 1});
    changes_save(meta);
}

static bool has(struct meta *meta, const char *name)
{
    inode_id found;
    return entry_get(meta, ROOT_INODE, name, &found);
}

static bool file_has(const char *file, const char *name)
{
    struct meta *meta = NULL;
    cr_assert_eq(meta_open(in_scratch(file), false, &meta, NULL), 0);
    const bool found = has(meta, name);
    meta_close(meta);
    return found;
}

Test(commit, what_is_done_after_the_cut_stays_out_of_the_file_until_the_next_commit)
{
    struct meta *meta = create();
    entry_put(meta, ROOT_INODE, "early", (inode_id){2});
    meta_cut(meta);
    entry_remove(meta, ROOT_INODE, "early");
    entry_put(meta, ROOT_INODE, "late", (inode_id){3});
    changes_logged(meta, (struct commit_id){1, 1});
    changes_save(meta);
    cr_assert(has(meta, "late") && !has(meta, "early"));
    cr_assert(file_has("db", "early") && !file_has("db", "late"));

    commit(meta);
    cr_assert_not(meta_has_failed(meta));
    meta_close(meta);
    cr_assert(file_has("db", "late") && !file_has("db", "early"));
}

static int replay_into(void *meta, const GByteArray *changes)
{
    g_autoptr(GBytes) bytes = g_bytes_new(changes->data, changes->len);
    changes_replay(meta, bytes, (struct commit_id){1, 1});
    return 0;
}

Test(commit, a_dump_in_several_parts_rebuilds_every_value)
{
    struct meta *meta = create();
    static uint8_t value[MAX_XATTR_SIZE];
    for (uint64_t i = 0; i < 200; i++)
        xattr_put(meta, (inode_id){i}, "user.\n'\xff", memset(value, (int)i, sizeof value), i * i);
    struct inode inode = {.size = MAX_FILE_SIZE, .device = UINT64_MAX, .mtime = {-1, 999999999}};
    inode_add(meta, &inode, "target");
    for (uint64_t i = 200; i < 260; i++)
        xattr_put(meta, (inode_id){i}, "user.full", value, sizeof value);
    commit(meta);

    struct meta *copy = NULL;
    sqlite3 *reader = NULL;
    cr_assert_eq(database_create_empty(in_scratch("copy"), &copy, NULL), 0);
    cr_assert_eq(database_open_reader(meta, &reader, NULL), 0);
    cr_assert_eq(dump_tables(reader, replay_into, copy, NULL), 0);
    database_close_reader(&reader);
    database_load(copy);

    struct inode found;
    cr_assert(inode_get(copy, inode.id, &found));
    cr_assert(found.size == inode.size && found.device == inode.device && found.mtime.tv_sec == -1);
    cr_assert_eq(meta_counter(copy, COUNTER_INODES), 1);
    for (uint64_t i = 0; i < 260; i++) {
        const char *name = i < 200 ? "user.\n'\xff" : "user.full";
        g_autoptr(GBytes) was = xattr_get(meta, (inode_id){i}, name);
        g_autoptr(GBytes) is = xattr_get(copy, (inode_id){i}, name);
        cr_assert(is && g_bytes_equal(was, is));
    }
    meta_close(copy);
    meta_close(meta);
}

Test(commit, a_change_to_an_unknown_table_is_not_passed_over)
{
    static const char changes[] = "T\1\1other\0\x12\0\1\0\0\0\0\0\0\0\7";
    struct meta *meta = create();
    g_autoptr(GBytes) bytes = g_bytes_new(changes, sizeof changes - 1);
    changes_replay(meta, bytes, (struct commit_id){1, 1});
    cr_assert_str_eq(meta->failure, "the log has a table that this corefs does not know");
    meta_close(meta);
}

Test(commit, a_changed_byte_in_the_file_stops_the_database_instead_of_being_believed)
{
    struct meta *meta = create();
    entry_put(meta, ROOT_INODE, "a name to find", (inode_id){2});
    commit(meta);
    meta_close(meta);
    g_autofree char *bytes = NULL;
    gsize length = 0;
    cr_assert(g_file_get_contents(in_scratch("db"), &bytes, &length, NULL));
    for (char *at; (at = memmem(bytes, length, "a name to find", 14));)
        *at = 'A';
    cr_assert(g_file_set_contents(in_scratch("db"), bytes, (gssize)length, NULL));

    struct error err;
    cr_assert_eq(meta_open(in_scratch("db"), false, &meta, NULL), 0);
    meta_lock(meta);
    cr_assert_not(has(meta, "A name to find"));
    cr_assert_lt(meta_unlock(meta, &err), 0);
    cr_assert(strstr(err.text, "a page has the wrong checksum"));
    meta_close(meta);
}

static void copy_file(const char *from, const char *to)
{
    g_autofree char *bytes = NULL;
    gsize length = 0;
    cr_assert(g_file_get_contents(in_scratch(from), &bytes, &length, NULL));
    cr_assert(g_file_set_contents(in_scratch(to), bytes, (gssize)length, NULL));
}

Test(commit, an_old_file_beside_a_newer_wal_is_refused)
{
    struct meta *meta = create();
    for (unsigned session = 0; session < 3; session++) {
        entry_put(meta, ROOT_INODE, "name", (inode_id){2 + session});
        commit(meta);
        if (session == 1)
            copy_file("db", "matching");
        if (session > 0)
            copy_file("db-wal", session == 1 ? "matching-wal" : "old-wal");
        meta_close(meta);
        if (session == 0)
            copy_file("db", "old");
        cr_assert_eq(meta_open(in_scratch("db"), true, &meta, NULL), 0);
    }
    meta_close(meta);

    struct error err;
    cr_assert(file_has("matching", "name"));
    cr_assert_lt(meta_open(in_scratch("old"), false, &meta, &err), 0);
    cr_assert(strstr(err.text, "does not belong with the WAL"));
}

Test(commit, verifying_notices_tables_that_disagree)
{
    struct meta *meta = create();
    g_autoptr(GPtrArray) problems = g_ptr_array_new_with_free_func(g_free);
    inode_add(meta, &(struct inode){.mode = S_IFDIR, .links = 2}, NULL);
    commit(meta);
    cr_assert(meta_verify(meta, problems, NULL) == 0 && problems->len == 0);

    inode_add(meta, &(struct inode){.mode = S_IFREG, .links = 1, .mapped = 5}, NULL);
    entry_put(meta, ROOT_INODE, "nothing", (inode_id){77});
    commit(meta);
    cr_assert_eq(meta_verify(meta, problems, NULL), 0);
    cr_assert_eq(problems->len, 3);
    cr_assert_str_eq(problems->pdata[1], "the database has inodes whose link count is wrong: 1");
    meta_close(meta);
}
