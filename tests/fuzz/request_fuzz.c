/* The control request: one that is accepted has what its operation needs, and means the same when
 * it is encoded and parsed again. */
#include "fuzz.h"

#include "../../src/control/request.h"

static void check_operands(const struct request *request)
{
    g_assert_true(request->operation < OPERATIONS && request->scheduler < SCHEDULER_COUNT);
    g_assert_true(!operation_has(request->operation, TAKES_PATH) || request->path);
    g_assert_true(!operation_has(request->operation, TAKES_BACKEND) || request->backend);
    g_assert_true(!operation_has(request->operation, TAKES_DIRECTORY) ||
                  (request->directory && *request->directory == '/'));
}

static void check_same(const struct request *a, const struct request *b)
{
    g_assert_true(a->operation == b->operation && a->json == b->json && a->quick == b->quick &&
                  a->at_boot == b->at_boot && a->scheduler == b->scheduler);
    g_assert_cmpstr(a->path, ==, b->path);
    g_assert_cmpstr(a->backend, ==, b->backend);
    g_assert_cmpstr(a->directory, ==, b->directory);
    g_assert_cmpstr(a->domain, ==, b->domain);
}

static void try_request(const char *bytes, size_t length)
{
    struct request request = {0}, again = {0};
    struct error err = {0};
    if (request_parse(bytes, length, &request, &err) < 0) {
        g_assert_true(*err.text);
        return;
    }
    check_operands(&request);
    g_autoptr(GString) encoded = request_encode(&request);
    g_assert_true(request_parse(encoded->str, encoded->len, &again, &err) == 0);
    check_same(&request, &again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_request((const char *)data, size);
    if (size < 2)
        return 0;

    /* The input is also a patch to a good request: its operation, where, and the new bytes. */
    const struct request good = {
        .operation = data[0] % OPERATIONS, .path = "/a", .backend = "/b", .directory = "/c"};
    g_autoptr(GString) patched = request_encode(&good);
    g_string_overwrite_len(patched, data[1] % patched->len, (const char *)data + 2,
                           (gssize)size - 2);
    g_autofree char *exact = g_memdup2(patched->str, patched->len);
    try_request(exact, patched->len);
    return 0;
}
