#include "corefs/text.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <glib.h>

Test(text, sizes_are_read_as_people_type_them)
{
    const char *spellings[] = {"1M", "1MiB", "1m", "1mb", "1024K", "1048576"};
    for (size_t i = 0; i < G_N_ELEMENTS(spellings); i++) {
        uint64_t bytes = 0;
        cr_assert_eq(text_parse_size(spellings[i], &bytes, NULL), 0, "%s", spellings[i]);
        cr_assert_eq(bytes, 1048576, "%s", spellings[i]);
    }
}

Test(text, a_bad_size_is_refused_and_leaves_the_output_alone)
{
    const char *spellings[] = {"", "M", "-1", "1X", "1MM", "99999999999999999999", "99999999T"};
    for (size_t i = 0; i < G_N_ELEMENTS(spellings); i++) {
        uint64_t bytes = 7;
        cr_assert_lt(text_parse_size(spellings[i], &bytes, NULL), 0, "%s", spellings[i]);
        cr_assert_eq(bytes, 7);
    }
}

Test(text, a_name_cannot_steer_a_terminal_or_forge_a_line)
{
    g_autofree char *shown = text_escape("caf\xc3\xa9\n\x1b[2J\\\xff");
    cr_assert_str_eq(shown, "caf\xc3\xa9\\x0a\\x1b[2J\\\\\\xff");
}

Test(text, an_error_reads_from_the_outside_in)
{
    struct error err;
    cr_assert_eq(error_sys(&err, -ENOSPC, "backend %s", "/d3"), -ENOSPC);
    cr_assert_eq(error_wrap(&err, -ENOSPC, "row %d", 41), -ENOSPC);
    cr_assert_str_eq(err.text, "row 41: backend /d3: No space left on device");
}
