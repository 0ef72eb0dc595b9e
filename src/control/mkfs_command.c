/* corefs-mkfs: works out what pool its words ask for, has it made, and describes it. */
#include "corefs/commands.h"

#include "command_line.h"
#include "lock.h"
#include "paths.h"
#include "status.h"

#include "corefs/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    MKFS_FAILED = 1,
    MKFS_USAGE = 2,
    DEFAULT_BLOCK_SIZE = 1 << 20,
};

static const char HELP[] =
    "usage: corefs-mkfs [OPTION...] POOL BACKEND...\n"
    "\n"
    "Makes a pool. POOL is a new directory on a local disk, for the database. Each\n"
    "BACKEND is an empty directory on a disk or machine of its own: at least three.\n"
    "\n"
    "  --code N,K,T           N blocks in a row, K of them data, and T rows in a group;\n"
    "                         T = 0 is plain Reed-Solomon (by default: to suit the backends)\n"
    "  --block-size SIZE      the largest block, from 4K to 64M (1M)\n"
    "  --domain NAME=BACKEND  put a backend in a failure domain, such as a host; repeatable\n"
    "  --allow-shared-device  let backends share a disk, which is only good for trying out\n"
    "  -h, --help             show this\n"
    "  -V, --version          show the version\n"
    "\n"
    "See corefs-mkfs(1) and corefs-guide(7) for more.\n";

static int choose_code(const struct command_line *line, struct new_pool *pool, struct error *err)
{
    const char *text = flag_value(line, FLAG_CODE);
    if (text)
        return code_parse(text, &pool->code, err) < 0 ? MISUSE : 0;
    if (!code_default((unsigned)pool->count, &pool->code))
        return error_set(err, -EINVAL,
                         "too few backends: give at least 3, or 2 with --code 2,1,0 for a mirror");
    return 0;
}

static int choose_block_size(const struct command_line *line, struct new_pool *pool,
                             struct error *err)
{
    const char *text = flag_value(line, FLAG_BLOCK_SIZE);
    uint64_t size = DEFAULT_BLOCK_SIZE;
    if (text && text_parse_size(text, &size, err) < 0)
        return error_wrap(err, MISUSE, "--block-size");
    if (size < MIN_BLOCK_SIZE || size > MAX_BLOCK_SIZE)
        return misuse(err, "--block-size: %s is out of range: give 4K to 64M", text);
    pool->block_size = (uint32_t)size;
    return 0;
}

static bool is_same_place(const char *one, const char *other)
{
    char first[PATH_MAX], second[PATH_MAX];
    return strcmp(one, other) == 0 ||
           (realpath(one, first) && realpath(other, second) && strcmp(first, second) == 0);
}

/* `strings` owns the name. */
static int tag_backend(const char *word, struct new_backend *backends, size_t count,
                       GStringChunk *strings, struct error *err)
{
    const char *equals = strchr(word, '=');
    if (!equals || equals == word)
        return misuse(err, "--domain '%s': write NAME=BACKEND", word);
    g_autofree char *path = path_from_root(equals + 1);
    for (size_t i = 0; equals[1] && i < count; i++) {
        if (!is_same_place(path, backends[i].path))
            continue;
        if (backends[i].domain)
            return misuse(err, "--domain: %s is given a domain twice", equals + 1);
        backends[i].domain = g_string_chunk_insert_len(strings, word, equals - word);
        return 0;
    }
    return misuse(err, "--domain: '%s' is not among the backends", equals + 1);
}

static int list_backends(const struct command_line *line, struct new_backend *backends,
                         size_t count, GStringChunk *strings, struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        const char *word = line->operands->pdata[i + 1];
        if (!*word)
            return misuse(err, "backend %zu is an empty word", i + 1);
        g_autofree char *path = path_from_root(word);
        backends[i].path = g_string_chunk_insert(strings, path);
    }
    int rc = 0;
    for (guint i = 0; rc == 0 && i < line->flags->len; i++) {
        const struct given_flag *given = &g_array_index(line->flags, struct given_flag, i);
        if (given->flag == FLAG_DOMAIN)
            rc = tag_backend(given->value, backends, count, strings, err);
    }
    return rc;
}

static void describe(const char *path, const struct new_pool *pool, bool chosen,
                     const struct pool_report *report, GString *out)
{
    const unsigned parity = pool->code.n - pool->code.k;
    g_autofree char *word = shell_word(path, "POOL");
    say(out, "     pool: %s, on %s", path, counted(pool->count, "backend").text);
    say(out, "     code: %s", code_in_words(pool->code).text);
    if (!chosen && pool->code.t == 0)
        say(out, "           On fewer than 7 backends, XOR parity costs more than it saves.");
    say(out, " capacity: %s usable, at %.2f bytes stored for each byte of data",
        text_size(report->capacity.available).text, code_overhead(pool->code));
    say(out, "tolerance: any %s can be lost", counted(parity, "backend").text);
    if (report->tolerance > (int)parity)
        say(out, "           and any %d once XOR parity has been added, after a pause in writing",
            report->tolerance);
    if (report->domain_tolerance >= 0)
        say(out, "           or any %s",
            counted((uint64_t)report->domain_tolerance, "failure domain").text);
    if (pool->shared_devices)
        say(out, "           Backends that share a device are lost together.");
    say(out, "     next: corefs %s MOUNTPOINT", word);
}

static int report_on(const char *path, struct pool_report *report, struct error *err)
{
    AUTO(pool_lock_release) struct pool_lock *lock = NULL;
    struct store *store = NULL;
    int rc = pool_lock_take(path, &lock, err);
    if (rc == 0)
        rc = store_open(path, &(struct store_options){.io_deadline_ms = DEFAULT_IO_DEADLINE_MS},
                        &store, err);
    if (rc < 0)
        return rc;
    const struct upkeep_options defaults = upkeep_defaults();
    struct upkeep *upkeep = upkeep_new(store, &defaults);
    rc = upkeep_report(upkeep, report, err);
    upkeep_free(upkeep);
    (void)store_close(store, NULL); /* it is read-only */
    return rc;
}

static int run(const struct command_line *line, struct reply *reply, struct error *err)
{
    if (line->operands->len < 2 || !*(const char *)line->operands->pdata[0])
        return misuse(err, "give a POOL and its BACKENDs");
    const char *path = line->operands->pdata[0];
    const size_t count = line->operands->len - 1;
    g_autofree struct new_backend *backends = g_new0(struct new_backend, count);
    g_autoptr(GStringChunk) strings = g_string_chunk_new(PATH_MAX);
    struct new_pool pool = {
        .shared_devices = flag_value(line, FLAG_SHARED_DEVICE),
        .backends = backends,
        .count = count,
    };
    int rc = choose_code(line, &pool, err);
    if (rc == 0)
        rc = choose_block_size(line, &pool, err);
    if (rc == 0)
        rc = list_backends(line, backends, count, strings, err);
    if (rc == 0)
        rc = store_create(path, &pool, err);
    if (rc < 0)
        return rc;

    struct pool_report report = {0};
    rc = report_on(path, &report, err);
    if (rc < 0)
        return error_wrap(err, rc, "%s is made, but does not open", path);
    describe(path, &pool, flag_value(line, FLAG_CODE), &report, reply->output);
    pool_report_release(&report);
    return 0;
}

static int failure_code(const struct command_line *line G_GNUC_UNUSED, bool misused)
{
    return misused ? MKFS_USAGE : MKFS_FAILED;
}

int mkfs_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"code", required_argument, NULL, FLAG_CODE},
        {"block-size", required_argument, NULL, FLAG_BLOCK_SIZE},
        {"domain", required_argument, NULL, FLAG_DOMAIN},
        {"allow-shared-device", no_argument, NULL, FLAG_SHARED_DEVICE},
        {0},
    };
    static const struct command command = {"corefs-mkfs", HELP, "", options, run, failure_code};
    return command_main(&command, argc, argv);
}
