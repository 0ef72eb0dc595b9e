/* What people type: mount options, sizes, numbers, codes and schedulers. Each is taken within its
 * limits, or refused with a message. */
#include "fuzz.h"

#include "corefs/mount.h"
#include "corefs/text.h"

/* Clears the message for the next parser. */
static bool is_taken(int rc, struct error *err)
{
    g_assert_true(rc == 0 || (rc < 0 && *err->text));
    *err->text = '\0';
    return rc == 0;
}

static void try_mount_options(const char *text, struct error *err)
{
    AUTO(mount_options_release) struct mount_options options = mount_options_defaults();
    if (is_taken(mount_options_parse(&options, text, err), err))
        g_assert_true(options.store.io_deadline_ms > 0 && options.upkeep.repair_delay_ms >= 0 &&
                      options.upkeep.quiet_ms >= 0 && options.upkeep.scrub_interval_s >= 0 &&
                      options.max_threads > 0);
}

static void try_escape(const char *text)
{
    g_autofree char *shown = text_escape(text);
    g_assert_true(g_utf8_validate(shown, -1, NULL));
    for (const char *at = shown; *at; at = g_utf8_next_char(at))
        g_assert_false(g_unichar_iscntrl(g_utf8_get_char(at)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autofree char *text = fuzz_text(data, size);
    struct error err = {0};
    try_mount_options(text, &err);
    try_escape(text);

    uint64_t number = 0;
    if (is_taken(text_parse_size(text, &number, &err), &err))
        g_assert_true(!strchr(text, '-') && *text_size(number).text);
    if (is_taken(text_parse_number(text, 2, 1000, &number, &err), &err))
        g_assert_true(number >= 2 && number <= 1000 && number == g_ascii_strtoull(text, NULL, 10));

    struct code code;
    if (is_taken(code_parse(text, &code, &err), &err))
        g_assert_true(code.k >= 1 && code.k < code.n && code.n <= MAX_COLUMNS &&
                      code.t <= MAX_MEMBERS);
    enum scheduler scheduler = SCHEDULER_OPTIMAL;
    if (is_taken(scheduler_parse(text, &scheduler, &err), &err))
        g_assert_cmpint(scheduler, <, SCHEDULER_COUNT);
    return 0;
}
