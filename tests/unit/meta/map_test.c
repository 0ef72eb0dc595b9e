/* Rows in the database: what is recorded of them, what is remembered, and what is checked. */
#include "../scratch.h"
#include "database.h"

#include <criterion/criterion.h>

TestSuite(map, .init = scratch_make, .fini = scratch_remove);

enum {
    N = 4,
    ROWS = 300,
    LONG_BLOCK = 3 << 20, /* its sums take several records */
};

static struct meta *meta;

static struct block new_block(backend_id backend, uint64_t segment, uint32_t length)
{
    struct segment record = {0};
    (void)segment_get(meta, (segment_id){segment}, &record);
    segment_grow(meta, (segment_id){segment}, backend, record.size + length);
    return (struct block){backend, false, {segment}, record.size};
}

/* Column c lies in segment 10 + c, on backend c. */
static void add_row(uint32_t block_length)
{
    struct inode file = {.mode = S_IFREG, .size = 1, .mapped = 1};
    AUTO(row_release) struct row row = {.n = N, .k = 2, .block_length = block_length, .length = 1};
    row.sums = g_new(uint32_t, row_count_sums(&row));
    for (size_t i = 0; i < row_count_sums(&row); i++)
        row.sums[i] = (uint32_t)i * 0x01010101;
    for (backend_id c = 0; c < N; c++)
        row.blocks[c] = new_block(c, 10 + c, block_length);
    inode_add(meta, &file, NULL);
    row_add(meta, &row, &(struct extent){.inode = file.id, .length = 1});
}

static void create(void)
{
    const struct pool_settings settings = {.code = {N, 2, 2}, .block_size = 4 * MIB};
    cr_assert_eq(meta_create(in_scratch("db"), &settings, &meta, NULL), 0);
    for (unsigned i = 1; i <= ROWS; i++)
        add_row(i % 100 ? BLOCK_ALIGN : LONG_BLOCK);
}

static void move_first_block(uint64_t id, backend_id backend, uint64_t segment)
{
    AUTO(group_release) struct group group = {0};
    cr_assert(group_load(meta, (row_id){id}, &group));
    const struct block block = new_block(backend, segment, group.rows[0].block_length);
    blocks_put(meta, group.rows, column_bit(0), &block);
    group_reshape(meta, &group);
}

static void commit(void)
{
    meta_cut(meta);
    changes_logged(meta, (struct commit_id){meta->head.serial + 1, 1});
    changes_save(meta);
    cr_assert_not(meta_has_failed(meta));
}

Test(map, a_segment_leads_to_exactly_the_rows_that_have_a_block_in_it)
{
    create();
    for (uint64_t id = ROWS; id > 0; id--)
        if (id % 7 == 0)
            move_first_block(id, 5, 20);
    for (uint64_t segment = 10; segment <= 20; segment += 10) {
        row_id after = {0};
        for (uint64_t id = 1; id <= ROWS + 1; id++) {
            if (id <= ROWS && (id % 7 == 0) != (segment == 20))
                continue;
            g_autoptr(GArray) ids = rows_in_segment(meta, (segment_id){segment}, after, 1);
            cr_assert_eq(ids->len, id <= ROWS);
            cr_assert(id > ROWS || g_array_index(ids, row_id, 0).value == id);
            after.value = id;
        }
    }
    meta_close(meta);
}

static int keep_dump(void *bytes, const GByteArray *part)
{
    g_byte_array_append(bytes, part->data, part->len);
    return 0;
}

static GBytes *dump(struct meta *from)
{
    GByteArray *bytes = g_byte_array_new();
    AUTO(database_close_reader) sqlite3 *reader = NULL;
    cr_assert_eq(database_open_reader(from, &reader, NULL), 0);
    cr_assert_eq(dump_tables(reader, keep_dump, bytes, NULL), 0);
    return g_byte_array_free_to_bytes(bytes);
}

static void change_something(uint64_t id)
{
    AUTO(row_release) struct row row = {0};
    const char value[] = {(char)g_random_int(), 0};
    if (!row_load(meta, (row_id){id}, &row))
        return;
    switch (g_random_int_range(0, 6)) {
    case 0:
        move_first_block(id, 5, 20);
        break;
    case 1:
        (void)extents_cut(meta, (inode_id){id}, 0, 1);
        row_remove(meta, &row);
        inode_remove(meta, (inode_id){id});
        break;
    case 2:
        xattr_put(meta, (inode_id){id % 3}, "user.a", value, id % 2);
        break;
    case 3:
        entry_remove(meta, ROOT_INODE, "name");
        break;
    default:
        entry_put(meta, ROOT_INODE, "name", (inode_id){id});
        inode_put(meta, &(struct inode){.id = {id}, .mtime.tv_sec = -(time_t)(id % 4)});
    }
}

Test(map, the_recorded_changes_rebuild_the_same_tables_however_often_a_record_changed)
{
    struct meta *copy = NULL;
    g_random_set_seed(1);
    create();
    cr_assert_eq(database_create_empty(in_scratch("copy"), &copy, NULL), 0);
    for (uint64_t serial = 1; serial <= 4; serial++) {
        for (unsigned i = 0; i < 200; i++)
            change_something((uint64_t)g_random_int_range(1, ROWS + 1));
        meta_cut(meta);
        g_autoptr(GBytes) changes = g_bytes_new(meta->cut->data, meta->cut->len);
        changes_replay(copy, changes, (struct commit_id){serial, 1});
        changes_save(copy);
        commit();
        g_autoptr(GBytes) ours = dump(meta);
        g_autoptr(GBytes) theirs = dump(copy);
        cr_assert(g_bytes_equal(ours, theirs) && !meta_has_failed(copy));
    }
    meta_close(copy);
    meta_close(meta);
}

Test(map, a_row_or_an_inode_is_never_remembered_as_it_was)
{
    struct inode inode;
    struct row row;
    create();
    cr_assert(row_load(meta, (row_id){100}, &row) && inode_get(meta, (inode_id){100}, &inode));
    row_release(&row);
    CHANGE(meta, "UPDATE inodes SET uid = ? WHERE id = 100", NUMBER(77));
    move_first_block(100, 5, 20);
    cr_assert(inode_get(meta, (inode_id){100}, &inode) && inode.uid == 77);
    cr_assert(row_load(meta, (row_id){100}, &row) && row.blocks[0].backend == 5);
    for (size_t i = 0; i < row_count_sums(&row); i++)
        cr_assert_eq(row.sums[i], (uint32_t)i * 0x01010101);

    row_remove(meta, &row);
    row_release(&row);
    inode_remove(meta, inode.id);
    inode_put(meta, &inode);
    cr_assert_not(row_load(meta, (row_id){100}, &row) || inode_get(meta, inode.id, &inode));
    cr_assert(row_load(meta, (row_id){99}, &row));
    row_release(&row);
    meta_fail(meta, "for the test");
    cr_assert_not(row_load(meta, (row_id){99}, &row) || inode_get(meta, (inode_id){99}, &inode));
    meta_close(meta);
}

static void assert_newest_fault(unsigned faults, const char *fault)
{
    g_autoptr(GPtrArray) problems = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *text = g_strconcat("the database has ", fault, NULL);
    commit();
    cr_assert_eq(meta_verify(meta, problems, NULL), 0);
    cr_assert_eq(problems->len, faults);
    cr_assert(!faults || g_ptr_array_find_with_equal_func(problems, text, g_str_equal, NULL));
}

Test(map, verifying_notices_each_way_in_which_blocks_can_be_out_of_place)
{
    create();
    assert_newest_fault(0, "");
    CHANGE(meta, "DELETE FROM stretches WHERE segment = 11 AND stretch = ?", NUMBER(1));
    assert_newest_fault(1, "blocks that their segment does not lead back to: 64");
    CHANGE(meta, "UPDATE segments SET live = live - 1 WHERE id = ?", NUMBER(12));
    assert_newest_fault(2, "segments whose count of live bytes is wrong: 1");
    CHANGE(meta, "UPDATE segments SET size = size - 1 WHERE id = ?", NUMBER(13));
    assert_newest_fault(3, "blocks that lie outside their segment: 1");
    move_first_block(5, 1, 21);
    assert_newest_fault(4, "rows that do not have n blocks on n backends: 1");
    CHANGE(meta, "UPDATE rows SET grp = ? WHERE id < 3", NUMBER(2));
    assert_newest_fault(6, "columns with two blocks on one backend: 4");
    meta_close(meta);
}
