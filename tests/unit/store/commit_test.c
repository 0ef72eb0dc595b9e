/* Backends that drop writes between a row's write and its commit. */
#include "../scratch.h"
#include "corefs/clock.h"
#include "corefs/file_data.h"
#include "corefs/upkeep.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

TestSuite(dropped_writes, .init = scratch_make, .fini = scratch_remove);

enum {
    BACKENDS = 5,
    LENGTH = 1000,
};

static const inode_id file = {2};
static struct store *store;
static GArray *records;

static void open_pool(void)
{
    const struct store_options options = {.writable = true, .io_deadline_ms = 30 * 1000};
    cr_assert_eq(store_open(in_scratch("pool"), &options, &store, NULL), 0);
}

static void put(char byte)
{
    struct draft draft = {.file = file, .directory = ROOT_INODE, .length = LENGTH};
    draft.data = buffer_new(store_row_buffer_size(store, LENGTH));
    memset(draft.data->data, byte, draft.data->size);
    drafts_write(store, (struct draft *[]){&draft}, 1);
    cr_assert_eq(draft.result, 0);
    meta_lock(store_meta(store));
    draft_publish(store, &draft, &(struct piece){.length = LENGTH}, 1);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);
    buffer_unref(draft.data);
}

static char get(void)
{
    g_autoptr(GArray) spans = spans_new();
    meta_lock(store_meta(store));
    struct file_read *read = file_read_begin(store, file, LENGTH - 1, 1, NULL);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);
    cr_assert_eq(file_read_finish(read, spans, NULL), 0);
    return (char)g_array_index(spans, struct span, 0).data[0];
}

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
    struct new_backend backends[BACKENDS] = {0};
    for (unsigned i = 0; i < BACKENDS; i++) {
        backends[i].path = in_scratch((char[]){(char)('0' + i), 0});
        cr_assert_eq(mkdir(backends[i].path, 0700), 0);
    }
    const struct new_pool request = {{BACKENDS, 3, 0}, MIB, true, backends, BACKENDS};
    cr_assert_eq(store_create(in_scratch("pool"), &request, NULL), 0);
    open_pool();
    meta_lock(store_meta(store));
    records = backends_list(store_meta(store));
    inode_add(store_meta(store), &(struct inode){.mode = S_IFREG, .links = 1}, NULL);
    entry_put(store_meta(store), ROOT_INODE, "file", file);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);

    for (backend_id dropped = 0; dropped < count;) {
        bring_back();
        put('a');
        cr_assert_eq(store_sync(store, NULL), 0);
        put('b');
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
    const char byte = get();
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
