/* Requests survive the socket, and nothing else passes for one. */
#include "request.h"

#include <criterion/criterion.h>
#include <errno.h>

static const struct request REPLACE = {
    .operation = OP_REPLACE,
    .json = true,
    .at_boot = true,
    .scheduler = SCHEDULER_RGS,
    .backend = "/srv/a b\n\"\xff",
    .directory = "/srv/$(new)",
};

Test(request, names_arrive_byte_for_byte)
{
    g_autoptr(GString) bytes = request_encode(&REPLACE);
    struct request parsed;
    cr_assert_eq(request_parse(bytes->str, bytes->len, &parsed, NULL), 0);
    cr_assert_eq(parsed.operation, OP_REPLACE);
    cr_assert(parsed.json && parsed.at_boot && !parsed.quick);
    cr_assert_eq(parsed.scheduler, SCHEDULER_RGS);
    cr_assert_str_eq(parsed.backend, REPLACE.backend);
    cr_assert_str_eq(parsed.directory, REPLACE.directory);
    cr_assert(!parsed.path && !parsed.domain);
}

Test(request, every_operation_is_known_by_its_name)
{
    for (enum operation operation = 0; operation < OPERATIONS; operation++) {
        const struct request request = {
            .operation = operation,
            .path = operation_has(operation, TAKES_PATH) ? "/p" : NULL,
            .backend = operation_has(operation, TAKES_BACKEND) ? "/b" : NULL,
            .directory = operation_has(operation, TAKES_DIRECTORY) ? "/d" : NULL,
        };
        g_autoptr(GString) bytes = request_encode(&request);
        struct request parsed;
        cr_assert_eq(request_parse(bytes->str, bytes->len, &parsed, NULL), 0);
        cr_assert_eq(parsed.operation, operation);
    }
}

Test(request, one_that_is_cut_short_or_padded_is_refused)
{
    g_autoptr(GString) bytes = request_encode(&REPLACE);
    struct request parsed;
    for (size_t length = 1; length < bytes->len; length++) {
        g_autofree char *exact = g_memdup2(bytes->str, length);
        cr_assert_lt(request_parse(exact, length, &parsed, NULL), 0, "cut at %zu", length);
    }
    cr_assert_eq(request_parse(bytes->str, bytes->len + 1, &parsed, NULL), -EBADMSG);
}

Test(request, missing_or_relative_operands_are_refused)
{
    const struct request wrong[] = {
        {.operation = OP_MAP},
        {.operation = OP_REPLACE, .backend = "/b"},
        {.operation = OP_ADD, .directory = "relative"},
        {.operation = OP_STATUS, .backend = "/b"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(wrong); i++) {
        g_autoptr(GString) bytes = request_encode(&wrong[i]);
        struct request parsed;
        cr_assert_eq(request_parse(bytes->str, bytes->len, &parsed, NULL), -EBADMSG, "case %zu", i);
    }
}

Test(request, another_version_is_told_to_mount_again)
{
    g_autoptr(GString) bytes = request_encode(&REPLACE);
    g_string_insert_c(bytes, (gssize)strlen(bytes->str), '0');
    struct request parsed;
    struct error err;
    cr_assert_eq(request_parse(bytes->str, bytes->len, &parsed, &err), -EPROTO);
    cr_assert(strstr(err.text, "unmount the pool and mount it again"));
}
