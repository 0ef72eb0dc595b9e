/* Mount options mean what the manual says, and bad ones are explained. */
#include "corefs/mount.h"

#include <criterion/criterion.h>

#define OPTIONS AUTO(mount_options_release) struct mount_options

static struct mount_options parsed(const char *list)
{
    struct error err;
    struct mount_options options = mount_options_defaults();
    cr_assert_eq(mount_options_parse(&options, list, &err), 0, "%s", err.text);
    return options;
}

Test(options, the_defaults_are_the_documented_ones)
{
    OPTIONS options = parsed("defaults,nofail,_netdev,x-systemd.after=a,user=ann,,noauto,"
                             "attr_timeout=1,noforget");
    cr_assert(options.store.writable && options.upkeep.background && options.upkeep.repair);
    cr_assert_eq(options.upkeep.repair_delay_ms, 600000);
    cr_assert_eq(options.store.io_deadline_ms, 30000);
    cr_assert_eq(options.store.read_patience_ms, 100);
    cr_assert_eq(options.store.scheduler, SCHEDULER_OPTIMAL);
    cr_assert_eq(options.fs.atime, ATIME_NEVER);
    cr_assert_eq(options.kernel->len, 0);
}

Test(options, values_are_read_as_people_type_them)
{
    OPTIONS options = parsed("norepair,repair_delay=0,io_deadline=1.5,scrub_interval=7d,"
                             "quiet_period=2min,upkeep_rate=10MiB,scheduler=rgs,read_patience=8");
    cr_assert_not(options.upkeep.repair);
    cr_assert_eq(options.upkeep.repair_delay_ms, 0);
    cr_assert_eq(options.store.io_deadline_ms, 1500);
    cr_assert_eq(options.store.read_patience_ms, 8000);
    cr_assert_eq(options.upkeep.scrub_interval_s, 7 * 86400);
    cr_assert_eq(options.upkeep.quiet_ms, 120000);
    cr_assert_eq(options.upkeep.rate_limit, 10 * MIB);
    cr_assert_eq(options.store.scheduler, SCHEDULER_RGS);
}

Test(options, the_last_word_holds)
{
    OPTIONS options = parsed("rw,noatime,on_change=/a,ro,relatime,on_change=/b");
    cr_assert(!options.store.writable && !options.upkeep.background);
    cr_assert_eq(options.fs.atime, ATIME_RELATIVE);
    cr_assert_str_eq(options.on_change, "/b");
}

Test(options, a_comma_can_be_part_of_a_value)
{
    OPTIONS options = parsed("on_change=/a\\,b,context=\"s0:c1,c2\",fsname=5\",allow_other");
    cr_assert_str_eq(options.on_change, "/a,b");
    cr_assert_eq(options.kernel->len, 3);
    cr_assert_str_eq(options.kernel->pdata[0], "context=\"s0:c1,c2\"");
    cr_assert_str_eq(options.kernel->pdata[2], "allow_other");
}

Test(options, a_bad_one_is_named_with_the_next_step)
{
    static const char *const cases[][2] = {
        {"ro,no_repair", "unknown option 'no_repair': see corefs --help"},
        {"ro rw", "unknown option 'ro rw': see corefs --help"},
        {"norepair=0", "unknown option 'norepair=0': see corefs --help"},
        {"repair_delay", "option repair_delay needs a value: write repair_delay=VALUE"},
        {"repair_delay=-1",
         "option repair_delay: '-1' is not a time: write seconds, or one such as 10m or 7d"},
        {"quiet_period=99999d",
         "option quiet_period: '99999d' is too long: the most is 1000000000 seconds"},
        {"uid=1000", "option uid: corefs stores owners and modes; use chown and chmod"},
        {"io_deadline=0", "option io_deadline: no backend can answer in no time: give more than 0"},
        {"on_change=mail", "option on_change: 'mail' is not an absolute path: give the program's"},
        {"max_threads=0", "option max_threads: '0' is not a whole number from 1 to 256"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        struct error err;
        OPTIONS options = mount_options_defaults();
        cr_assert_lt(mount_options_parse(&options, cases[i][0], &err), 0, "%s", cases[i][0]);
        cr_assert_str_eq(err.text, cases[i][1]);
    }
}
