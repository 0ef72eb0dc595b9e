/* Reads the list after -o: corefs's own options, FUSE's, and those that fstab lines carry. */
#include "corefs/mount.h"
#include "corefs/text.h"

#include <errno.h>
#include <string.h>

enum {
    DEFAULT_THREADS = 64,
    MAX_THREADS = 256,
    MAX_SECONDS = 1000000000,
};

struct mount_options mount_options_defaults(void)
{
    struct mount_options options = {
        .store = {.writable = true,
                  .watch = true,
                  .io_deadline_ms = DEFAULT_IO_DEADLINE_MS,
                  .read_patience_ms = DEFAULT_READ_PATIENCE_MS,
                  .scheduler = SCHEDULER_OPTIMAL},
        .upkeep = upkeep_defaults(),
        .kernel = g_ptr_array_new_with_free_func(g_free),
        .max_threads = DEFAULT_THREADS,
    };
    options.upkeep.background = true;
    return options;
}

void mount_options_release(struct mount_options *options)
{
    g_clear_pointer(&options->on_change, g_free);
    g_clear_pointer(&options->kernel, g_ptr_array_unref);
}

/* Whether it is one of the words, each of which has a space on either side. */
static bool is_among(const char *name, const char *words)
{
    g_autofree char *word = g_strconcat(" ", name, " ", NULL);
    return !strchr(name, ' ') && strstr(words, word);
}

/* Options with a value. */

static int parse_milliseconds(const char *text, int64_t *milliseconds, struct error *err)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"", 1}, {"s", 1}, {"m", 60}, {"min", 60}, {"h", 3600}, {"d", 86400}};
    const size_t digits = strspn(text, "0123456789.");
    g_autofree char *number = g_strndup(text, digits);
    char *end = NULL;
    const double value = g_ascii_strtod(number, &end);
    for (size_t i = 0; end != number && !*end && i < G_N_ELEMENTS(units); i++) {
        if (strcmp(text + digits, units[i].name) != 0)
            continue;
        if (value * units[i].seconds > MAX_SECONDS)
            return error_set(err, -ERANGE, "'%s' is too long: the most is %d seconds", text,
                             MAX_SECONDS);
        *milliseconds = (int64_t)(value * units[i].seconds * 1000 + 0.5);
        return 0;
    }
    return error_set(err, -EINVAL, "'%s' is not a time: write seconds, or one such as 10m or 7d",
                     text);
}

static int set_repair_delay(struct mount_options *options, const char *value, struct error *err)
{
    return parse_milliseconds(value, &options->upkeep.repair_delay_ms, err);
}

static int set_quiet_period(struct mount_options *options, const char *value, struct error *err)
{
    return parse_milliseconds(value, &options->upkeep.quiet_ms, err);
}

static int set_io_deadline(struct mount_options *options, const char *value, struct error *err)
{
    int64_t milliseconds = 0;
    const int rc = parse_milliseconds(value, &milliseconds, err);
    if (rc < 0)
        return rc;
    if (milliseconds == 0)
        return error_set(err, -ERANGE, "no backend can answer in no time: give more than 0");
    options->store.io_deadline_ms = milliseconds;
    return 0;
}

static int set_read_patience(struct mount_options *options, const char *value, struct error *err)
{
    return parse_milliseconds(value, &options->store.read_patience_ms, err);
}

static int set_scrub_interval(struct mount_options *options, const char *value, struct error *err)
{
    int64_t milliseconds = 0;
    const int rc = parse_milliseconds(value, &milliseconds, err);
    if (rc == 0)
        options->upkeep.scrub_interval_s = (milliseconds + 999) / 1000;
    return rc;
}

static int set_upkeep_rate(struct mount_options *options, const char *value, struct error *err)
{
    return text_parse_size(value, &options->upkeep.rate_limit, err);
}

static int set_scheduler(struct mount_options *options, const char *value, struct error *err)
{
    return scheduler_parse(value, &options->store.scheduler, err);
}

static int set_on_change(struct mount_options *options, const char *value, struct error *err)
{
    if (*value != '/')
        return error_set(err, -EINVAL, "'%s' is not an absolute path: give the program's", value);
    g_free(options->on_change);
    options->on_change = g_strdup(value);
    return 0;
}

static int set_max_threads(struct mount_options *options, const char *value, struct error *err)
{
    uint64_t count = 0;
    const int rc = text_parse_number(value, 1, MAX_THREADS, &count, err);
    if (rc == 0)
        options->max_threads = (unsigned)count;
    return rc;
}

static int set_max_read(struct mount_options *options, const char *value, struct error *err)
{
    uint64_t bytes = 0;
    const int rc = text_parse_size(value, &bytes, err);
    if (rc < 0)
        return rc;
    options->max_read = (unsigned)CLAMP(bytes, PAGE_BYTES, GIB);
    g_ptr_array_add(options->kernel, g_strdup_printf("max_read=%u", options->max_read));
    return 0;
}

static const struct setting {
    const char *name;
    int (*set)(struct mount_options *options, const char *value, struct error *err);
} SETTINGS[] = {
    {"repair_delay", set_repair_delay}, {"quiet_period", set_quiet_period},
    {"io_deadline", set_io_deadline},   {"scrub_interval", set_scrub_interval},
    {"upkeep_rate", set_upkeep_rate},   {"scheduler", set_scheduler},
    {"on_change", set_on_change},       {"max_threads", set_max_threads},
    {"max_read", set_max_read},         {"read_patience", set_read_patience},
};

static const char KERNEL_SETTINGS[] = " fsname subtype context fscontext defcontext rootcontext ";
/* These are for mount(8), or tune what makes no difference here: the kernel's caches are never
 * stale. */
static const char IGNORED_SETTINGS[] =
    " comment user max_idle_threads attr_timeout entry_timeout negative_timeout ac_attr_timeout "
    "remember max_write max_readahead max_background congestion_threshold ";

/* Options without one. */

static const char KERNEL_FLAGS[] = " ro rw suid nosuid dev nodev exec noexec sync async dirsync "
                                   "allow_other allow_root auto_unmount debug ";
/* These are for mount(8), or ask for what is always so, or for what makes no difference. */
static const char IGNORED_FLAGS[] =
    " defaults auto noauto nofail _netdev user nouser users owner group silent loud lazytime "
    "nolazytime iversion noiversion nomand norelatime nostrictatime acl user_xattr "
    "default_permissions nonempty use_ino big_writes kernel_cache auto_cache noauto_cache noforget "
    "hard_remove async_read clone_fd ";

/* Whether the flag means anything to corefs itself. */
static bool set_flag(struct mount_options *options, const char *flag)
{
    if (is_among(flag, " ro rw "))
        options->store.writable = options->upkeep.background = strcmp(flag, "rw") == 0;
    else if (is_among(flag, " repair norepair "))
        options->upkeep.repair = strcmp(flag, "repair") == 0;
    else if (strcmp(flag, "sync") == 0)
        options->fs.sync_names = options->fs.sync_data = true;
    else if (strcmp(flag, "dirsync") == 0)
        options->fs.sync_names = true;
    else if (is_among(flag, " diratime nodiratime "))
        options->fs.no_directory_atime = strcmp(flag, "nodiratime") == 0;
    else if (is_among(flag, " atime relatime "))
        options->fs.atime = ATIME_RELATIVE;
    else if (strcmp(flag, "strictatime") == 0)
        options->fs.atime = ATIME_STRICT;
    else if (strcmp(flag, "noatime") == 0)
        options->fs.atime = ATIME_NEVER;
    else if (strcmp(flag, "debug") == 0)
        options->debug = true;
    else
        return false;
    return true;
}

/* The list. */

static int apply(struct mount_options *options, const char *option, struct error *err)
{
    const char *equals = strchr(option, '=');
    g_autofree char *name = g_strndup(option, strcspn(option, "="));
    if (!*option || g_ascii_strncasecmp(option, "x-", 2) == 0)
        return 0;
    for (size_t i = 0; i < G_N_ELEMENTS(SETTINGS); i++) {
        if (strcmp(name, SETTINGS[i].name) != 0)
            continue;
        if (!equals)
            return error_set(err, -EINVAL, "option %s needs a value: write %s=VALUE", name, name);
        const int rc = SETTINGS[i].set(options, equals + 1, err);
        return rc < 0 ? error_wrap(err, rc, "option %s", name) : 0;
    }
    const bool own = !equals && set_flag(options, name);
    if (is_among(name, equals ? KERNEL_SETTINGS : KERNEL_FLAGS)) {
        g_ptr_array_add(options->kernel, g_strdup(option));
        return 0;
    }
    if (own || is_among(name, equals ? IGNORED_SETTINGS : IGNORED_FLAGS))
        return 0;
    if (strcmp(option, "remount") == 0)
        return error_set(err, -EINVAL,
                         "option remount: options cannot change while the pool is mounted; "
                         "unmount it and mount it again");
    if (is_among(name, " uid gid umask "))
        return error_set(err, -EINVAL,
                         "option %s: corefs stores owners and modes; use chown and chmod", name);
    if (strcmp(option, "direct_io") == 0)
        return error_set(err, -EINVAL,
                         "option direct_io: it would break shared mmap; programs can use O_DIRECT");
    return error_set(err, -EINVAL, "unknown option '%s': see corefs --help", option);
}

/* Moves `list` past one option and its comma. Quotes stay: the kernel's security options need
 * them. */
static char *take_option(const char **list)
{
    GString *option = g_string_new(NULL);
    const char *at = *list;
    for (bool quoted = false; *at && (quoted || *at != ','); at++) {
        if (*at == '\\' && at[1])
            at++;
        else if (*at == '"')
            quoted = !quoted && strchr(at + 1, '"');
        g_string_append_c(option, *at);
    }
    *list = *at ? at + 1 : at;
    return g_string_free(option, FALSE);
}

int mount_options_parse(struct mount_options *options, const char *list, struct error *err)
{
    int rc = 0;
    while (rc == 0 && *list) {
        g_autofree char *option = take_option(&list);
        rc = apply(options, option, err);
    }
    return rc;
}
