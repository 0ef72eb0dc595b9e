#include "../scratch.h"
#include "corefs/backend.h"
#include "corefs/clock.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

TestSuite(fleet, .init = scratch_make, .fini = scratch_remove);

static struct label label;

static struct fleet *open_fleet(uint64_t epoch)
{
    if (mkdir(in_scratch("disk"), 0700) == 0) {
        label = (struct label){uuid_new(), uuid_new()};
        cr_assert_eq(directory_label(in_scratch("disk"), &label, NULL), 0);
    }
    struct fleet *fleet = fleet_new(label.pool, 30 * 1000);
    fleet_set(fleet, 0, label.backend, in_scratch("disk"), false);
    fleet_probe(fleet, NEVER);
    if (epoch)
        fleet_claim(fleet, (struct stamp){.epoch = epoch, .token = epoch});
    return fleet;
}

static int transfer(struct fleet *fleet, enum io_kind kind, enum file_kind file, char *text)
{
    AUTO(buffer_release) struct buffer *buffer = buffer_new(4);
    memcpy(buffer->data, text, 4);
    const int rc = io_run(
        fleet,
        &(struct io_request){.kind = kind, .file = {file, 1}, .span = {buffer, buffer->data, 4}});
    memcpy(text, buffer->data, 4);
    return rc;
}

Test(fleet, writes_nothing_before_it_is_claimed)
{
    struct fleet *fleet = open_fleet(0);
    cr_assert_eq(transfer(fleet, IO_WRITE, FILE_SEGMENT, (char[]){"data"}), -ENODEV);
    cr_assert_eq(transfer(fleet, IO_READ, FILE_SEGMENT, (char[]){"...."}), -ENOENT);
    fleet_free(fleet);
}

Test(fleet, a_directory_without_the_label_receives_no_byte_and_the_real_one_is_taken_back)
{
    struct fleet *fleet = open_fleet(1);
    cr_assert_eq(transfer(fleet, IO_WRITE, FILE_SEGMENT, (char[]){"data"}), 0);
    fleet_release(fleet);
    cr_assert_eq(rename(in_scratch("disk"), in_scratch("away")), 0);
    cr_assert_eq(mkdir(in_scratch("disk"), 0700), 0);
    cr_assert_eq(transfer(fleet, IO_WRITE, FILE_SEGMENT, (char[]){"lost"}), -ENODEV);
    cr_assert_eq(fleet_health(fleet, 0).state, BACKEND_MISSING);

    cr_assert_eq(rename(in_scratch("away"), in_scratch("disk")), 0, "it was not left empty");
    fleet_probe(fleet, NEVER);
    char text[] = "....";
    cr_assert_eq(transfer(fleet, IO_READ, FILE_SEGMENT, text), 0);
    cr_assert_str_eq(text, "data");
    cr_assert_eq(fleet_health(fleet, 0).lost_writes, 0);
    fleet_free(fleet);
}

Test(fleet, a_writer_that_was_overtaken_can_neither_commit_nor_remove)
{
    struct fleet *first = open_fleet(1);
    cr_assert_eq(transfer(first, IO_WRITE, FILE_SEGMENT, (char[]){"data"}), 0);
    struct fleet *second = open_fleet(2);
    cr_assert_eq(transfer(first, IO_APPEND, FILE_LOG, (char[]){"late"}), -ESTALE);
    cr_assert_eq(transfer(first, IO_REMOVE, FILE_SEGMENT, (char[]){"...."}), -ESTALE);
    cr_assert(fleet_is_superseded(first) && !fleet_is_superseded(second));
    cr_assert_eq(transfer(second, IO_READ, FILE_SEGMENT, (char[]){"...."}), 0);
    fleet_free(first);
    fleet_free(second);
}

/* Its rival may see none of the backends that hold its log. */
static void assert_sync_notices_a_newer_writer(bool then_sync)
{
    AUTO(buffer_release) struct buffer *buffer = buffer_new(4);
    struct fleet *first = open_fleet(1);
    cr_assert_eq(transfer(first, IO_WRITE, FILE_SEGMENT, (char[]){"data"}), 0);
    struct fleet *second = open_fleet(2);
    (void)io_run(first, &(struct io_request){.kind = IO_WRITE,
                                             .file = {FILE_SEGMENT, 1},
                                             .span = {buffer, memset(buffer->data, 0, 4), 4},
                                             .then_sync = then_sync});
    (void)io_run(first, &(struct io_request){.kind = IO_SYNC});
    cr_assert(fleet_is_superseded(first));
    fleet_free(first);
    fleet_free(second);
}

Test(fleet, a_sync_notices_a_newer_writer)
{
    assert_sync_notices_a_newer_writer(false);
}

Test(fleet, so_does_a_sync_that_began_with_the_write)
{
    assert_sync_notices_a_newer_writer(true);
}
