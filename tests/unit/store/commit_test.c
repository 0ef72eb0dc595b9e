/* Backends that drop writes between a row's write and its commit. */
#include "corefs/clock.h"
#include "corefs/upkeep.h"
#include "pool.h"

#include <errno.h>

TestSuite(dropped_writes, .init = scratch_make, .fini = scratch_remove);

enum {
    BACKENDS = 5,
    LENGTH = 1000,
};

static GArray *records;

static void bring_back(void)
{
    for (guint i = 0; i < records->len; i++) {
        const struct backend_record *record = &g_array_index(records, struct backend_record, i);
        fleet_set(store_fleet(store), record->id, record->uuid, record->path, false);
    }
    fleet_probe(store_fleet(store), NEVER);
}

/* A (5,3,0) pool whose file holds 'a', committed, and then 'b', of which `count` blocks were not
 * synced when their backends went. An idle backend syncs by itself, so it may take another try. */
static void overwrite_and_drop(backend_id count)
{
    make_pool((struct code){BACKENDS, 3, 0}, MIB);
    meta_lock(store_meta(store));
    records = backends_list(store_meta(store));
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);

    for (backend_id dropped = 0; dropped < count;) {
        bring_back();
        put_row(0, LENGTH, 'a');
        cr_assert_eq(store_sync(store, NULL), 0);
        put_row(0, LENGTH, 'b');
        dropped = 0;
        for (backend_id id = 0; id < count; id++) {
            const uint64_t before = fleet_health(store_fleet(store), id).lost_writes;
            fleet_drop(store_fleet(store), id);
            dropped += fleet_health(store_fleet(store), id).lost_writes > before;
        }
    }
}

static void repair(void)
{
    const struct upkeep_options options = upkeep_defaults();
    struct upkeep *upkeep = upkeep_new(store, &options);
    bring_back();
    cr_assert_eq(upkeep_settle(upkeep, NULL, NULL), 0);
    upkeep_free(upkeep);
}

static char get_after_reopening(int closing)
{
    cr_assert_eq(store_close(store, NULL), closing);
    open_pool();
    const char byte = read_range(LENGTH - 1, 1, NULL);
    cr_assert_eq(store_close(store, NULL), 0);
    g_array_unref(records);
    return byte;
}

Test(dropped_writes, of_one_backend_cost_the_writer_nothing)
{
    overwrite_and_drop(1);
    cr_assert_eq(store_sync(store, NULL), 0);
    cr_assert_eq(get_after_reopening(0), 'b');
}

/* Left to the next commit, the mark could be lost in a crash, and the block counted as stored. */
Test(dropped_writes, are_marked_in_the_commit_that_names_their_blocks)
{
    overwrite_and_drop(1);
    cr_assert_eq(store_commit(store, NULL), 0);
    struct meta *meta = store_meta(store);
    struct row row;
    meta_lock(meta);
    cr_assert(row_load(meta, (row_id){meta_counter(meta, COUNTER_LAST_ROW)}, &row));
    for (unsigned c = 0; c < row.n; c++)
        cr_assert_eq(row.blocks[c].damaged, row.blocks[c].backend == 0);
    cr_assert(meta_changes(meta) == 0 && !meta_has_cut(meta));
    cr_assert_eq(meta_unlock(meta, NULL), 0);
    row_release(&row);
    cr_assert_eq(get_after_reopening(0), 'b');
}

Test(dropped_writes, that_take_all_parity_fail_every_sync_until_the_row_is_repaired)
{
    overwrite_and_drop(2);
    cr_assert_eq(store_commit(store, NULL), 0);
    cr_assert_eq(store_sync(store, NULL), -EIO);
    cr_assert_eq(store_sync(store, NULL), -EIO);
    repair();
    cr_assert_eq(store_sync(store, NULL), 0);
    cr_assert_eq(get_after_reopening(0), 'b');
}

Test(dropped_writes, that_leave_too_few_blocks_are_never_committed_over_safe_bytes)
{
    overwrite_and_drop(3);
    cr_assert_eq(store_commit(store, NULL), -EIO);
    cr_assert_eq(get_after_reopening(-EIO), 'a');
}

Test(dropped_writes, are_made_good_if_the_blocks_are_there_when_the_backends_return)
{
    overwrite_and_drop(3);
    cr_assert_eq(store_commit(store, NULL), -EIO);
    repair();
    cr_assert_eq(store_sync(store, NULL), 0);
    cr_assert_eq(get_after_reopening(0), 'b');
}
