/* What a sequential reader costs when the kernel's requests overtake each other. */
#include "pool.h"

TestSuite(read_ahead, .init = scratch_make, .fini = scratch_remove);

enum {
    BACKENDS = 9,
    BLOCK = 256 << 10,
    ROW = 6 * BLOCK,
    FILE_BYTES = 8 * ROW,
    REQUEST = 1 << 20,
    AT_ONCE = 4,
    ORDERS = 24, /* of that many requests */
};

static void write_file(void)
{
    make_pool((struct code){BACKENDS, 6, 0}, BLOCK);
    for (uint64_t at = 0; at < FILE_BYTES; at += ROW)
        put_row(at, ROW, (char)(at / ROW));
    cr_assert_eq(store_close(store, NULL), 0);
}

static uint64_t bytes_fetched(void)
{
    uint64_t bytes = 0;
    for (backend_id id = 0; id < BACKENDS; id++)
        bytes += fleet_health(store_fleet(store), id).bytes_read;
    return bytes;
}

/* The digits of `order`, in the factorial base, say which of the waiting requests comes next. */
static void read_in_order(unsigned order, uint64_t start, struct read_stream *stream)
{
    uint64_t waiting[AT_ONCE];
    for (unsigned i = 0; i < AT_ONCE; i++)
        waiting[i] = start + (uint64_t)i * REQUEST;
    for (unsigned left = AT_ONCE; left > 0; order /= left--) {
        const uint64_t offset = waiting[order % left];
        waiting[order % left] = waiting[left - 1];
        cr_assert_eq(read_range(offset, REQUEST, stream), (char)(offset / ROW));
    }
}

/* Each pass finds the stream where the one before left it. */
static void assert_no_byte_is_fetched_twice(backend_id lost)
{
    struct read_stream stream = {0};
    write_file();
    for (unsigned order = 0; order < ORDERS; order++) {
        open_pool();
        for (backend_id id = 0; id < lost; id++)
            fleet_drop(store_fleet(store), id);
        const uint64_t before = bytes_fetched();
        for (uint64_t at = 0; at < FILE_BYTES; at += (uint64_t)AT_ONCE * REQUEST)
            read_in_order(order, at, &stream);
        cr_assert_eq(bytes_fetched() - before, FILE_BYTES, "order %u fetched %.3f of the file",
                     order, (double)(bytes_fetched() - before) / FILE_BYTES);
        cr_assert_eq(stream.ahead, FILE_BYTES, "order %u was not fetched ahead of", order);
        cr_assert_eq(store_close(store, NULL), 0);
    }
}

Test(read_ahead, in_any_order_fetches_a_healthy_file_once)
{
    assert_no_byte_is_fetched_twice(0);
}

Test(read_ahead, in_any_order_fetches_a_degraded_file_once)
{
    assert_no_byte_is_fetched_twice(2);
}
