/* What status and the progress bar say in each situation, and how names are kept as text. */
#include "json_out.h"
#include "progress_bar.h"
#include "status.h"

#include <criterion/criterion.h>

static const int64_t MINUTE = 60000;

static struct status status;
static GString *out;

static struct backend_report *backend(guint index)
{
    return &g_array_index(status.report.backends, struct backend_report, index);
}

static void make_healthy_pool(void)
{
    out = g_string_new(NULL);
    status = (struct status){
        .pool = "/var/lib/corefs/tank",
        .mountpoint = "/mnt/tank",
        .settings.code = {9, 6, 3},
        .clock_ms = 100 * MINUTE,
        .report = {.tolerance = 4,
                   .domain_tolerance = -1,
                   .repair_enabled = true,
                   .repair_delay_ms = 20 * MINUTE,
                   .backends = g_array_new(FALSE, TRUE, sizeof(struct backend_report))},
    };
    g_array_set_size(status.report.backends, 9);
    for (guint i = 0; i < 9; i++) {
        backend(i)->health.state = BACKEND_ONLINE;
        g_snprintf(backend(i)->text.path, PATH_MAX, "/srv/d%u", i);
    }
}

static void free_pool(void)
{
    g_array_unref(status.report.backends);
    g_string_free(out, TRUE);
}

TestSuite(report, .init = make_healthy_pool, .fini = free_pool);

static void lose_backend(void)
{
    backend(3)->health = (struct backend_health){.state = BACKEND_MISSING, .since = 88 * MINUTE};
    backend(3)->blocks_lost = status.report.blocks_lost = 40;
    status.report.state = POOL_DEGRADED;
    status.report.tolerance = 3;
}

static void expect_opening(const char *expected)
{
    status_text(&status, out);
    *strstr(out->str, " pool: ") = '\0';
    cr_assert_str_eq(out->str, expected);
}

Test(report, a_healthy_pool_asks_for_nothing)
{
    expect_opening("state: HEALTHY. Every file is readable. Any 4 backends can be lost.\n");
}

Test(report, a_missing_backend_gets_its_meaning_and_the_next_command)
{
    lose_backend();
    status.report.needs_replacement = true;
    expect_opening(
        "state: DEGRADED. /srv/d3 has been missing for 12 min.\n"
        "       40 blocks to rebuild, and no place to do it: a replacement is needed.\n"
        "       Every file is readable. Any 3 more backends can be lost.\n"
        " next: mount it again, or run: corefs-ctl replace /var/lib/corefs/tank /srv/d3 NEW_DIR\n");
}

Test(report, a_repair_that_will_start_by_itself_says_when)
{
    lose_backend();
    status_text(&status, out);
    cr_assert(strstr(out->str, "in 8 min the blocks are rebuilt on the other backends"));
}

Test(report, without_a_daemon_no_repair_and_no_duration_is_promised)
{
    lose_backend();
    status.mountpoint = NULL;
    status_text(&status, out);
    cr_assert(strstr(out->str, "/srv/d3 is missing.\n"));
    cr_assert(strstr(out->str, "run: corefs-fsck --quick --repair /var/lib/corefs/tank\n"));
}

Test(report, a_removal_that_nothing_carries_on_gets_its_command)
{
    backend(3)->record.role = ROLE_DRAINING;
    status.report.repair_enabled = false;
    status_text(&status, out);
    cr_assert(strstr(out->str, "to finish the removal, run: corefs-ctl remove "));
}

Test(report, a_damaged_pool_is_not_told_to_give_up_on_a_backend)
{
    lose_backend();
    status.report.state = POOL_DAMAGED;
    status_text(&status, out);
    cr_assert(strstr(out->str, "corefs-fsck --extract DIR"));
    cr_assert(!strstr(out->str, "corefs-ctl replace") && !strstr(out->str, "Every file"));
}

Test(report, an_advised_command_can_be_pasted_whatever_the_path)
{
    lose_backend();
    status.pool = "/pools/it's $HOME";
    g_strlcpy(backend(3)->text.path, "/srv/\033[2J", PATH_MAX);
    status_text(&status, out);
    cr_assert(strstr(out->str, "replace '/pools/it'\"'\"'s $HOME' "
                               "00000000-0000-0000-0000-000000000000 NEW_DIR\n"));
    cr_assert(!strchr(out->str, '\033'));
}

Test(report, metrics_keep_a_path_within_its_label)
{
    status.pool = "/a\"\\\n\xff";
    status_metrics(&status, out);
    cr_assert(strstr(out->str, "\ncorefs_tolerance_backends{pool=\"/a\\\"\\\\\\n\uFFFD\"} 4\n"));
}

Test(report, json_spells_out_bytes_that_are_not_utf8)
{
    print_json_compactly(out, text_to_json("\u00e9\"\n\xff\xed\xa0\x80/\xc3"));
    cr_assert_str_eq(out->str, "\"\u00e9\\u0022\\u000a\\udcff\\udced\\udca0\\udc80/\\udcc3\"");
}

Test(report, progress_gives_rate_and_time_left_once_they_are_known)
{
    struct activity activity = {"repair", "blocks", 120, 480, 100 * MIB, 10000};
    struct progress_line line = progress_describe(&activity);
    cr_assert_eq(line.percent, 25);
    cr_assert_str_eq(line.text, "repair: 120 of 480 blocks, 10.0 MiB/s, 30 s left");

    activity = (struct activity){"extract", "bytes", 2 * KIB, 0, 2 * KIB, 0};
    line = progress_describe(&activity);
    cr_assert_eq(line.percent, -1);
    cr_assert_str_eq(line.text, "extract: 2.0 KiB");
}
