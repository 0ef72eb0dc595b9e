/* corefs-fsck: turns its words, or those that fsck(8) passes, into a request or a recovery. */
#include "corefs/commands.h"

#include "client.h"
#include "command_line.h"
#include "lock.h"
#include "paths.h"
#include "words.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static const char HELP[] =
    "usage: corefs-fsck [--quick] [--repair] [--scheduler NAME] [--json] POOL\n"
    "       corefs-fsck --recover [--accept-loss] POOL BACKEND...\n"
    "       corefs-fsck --extract DIR POOL\n"
    "\n"
    "Verifies the metadata and every block of a pool, whether or not it is mounted.\n"
    "\n"
    "  --quick                read no blocks to find damage: trust those that are present\n"
    "  --repair               rebuild what is lost; without it nothing is changed\n"
    "  --scheduler NAME       row-first, column-first, rgs or optimal (the default)\n"
    "  --json                 print the report as JSON\n"
    "  --recover              rebuild a lost or damaged database from the backends\n"
    "  --accept-loss          recover even if these backends lack the latest commits\n"
    "  --extract DIR          copy all that is readable into the new or empty DIR\n"
    "  --io-deadline SECONDS  how long to wait for a backend of an unmounted pool\n"
    "  -h, --help             show this\n"
    "  -V, --version          show the version\n"
    "\n"
    "As fsck(8) passes them: -y and -r repair, and -n changes nothing. -a and -p are a\n"
    "quick check that passes while every file is readable or, with -f, a full repair.\n"
    "\n"
    "Exit codes: 0 clean, 1 all repaired, 4 damage remains, 8 could not run, 16 usage.\n"
    "See corefs-fsck(1) and corefs-guide(7) for more.\n";

static int recover(const struct command_line *line, struct reply *reply, struct error *err)
{
    if (line->operands->len < 2 || !*(const char *)line->operands->pdata[0])
        return misuse(err, "--recover needs the POOL and its BACKENDs");
    const bool accept_loss = flag_value(line, FLAG_ACCEPT_LOSS);
    if (line->flags->len > 1U + accept_loss + (flag_value(line, FLAG_IO_DEADLINE) != NULL))
        return misuse(err, "--recover takes no other option than --accept-loss and --io-deadline");
    uint64_t deadline_s = 0;
    if (flag_io_deadline(line, &deadline_s, err) < 0)
        return MISUSE;
    const char *pool = line->operands->pdata[0];
    g_autoptr(GPtrArray) backends = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 1; i < line->operands->len; i++)
        g_ptr_array_add(backends, path_from_root(line->operands->pdata[i]));
    const struct recovery request = {
        (const char *const *)backends->pdata, backends->len, accept_loss,
        deadline_s ? (int64_t)deadline_s * 1000 : DEFAULT_IO_DEADLINE_MS};

    /* It is made here to be locked. Where even its parent is missing, nobody holds the lock. */
    const bool made = mkdir(pool, S_IRWXU) == 0;
    AUTO(pool_lock_release) struct pool_lock *lock = NULL;
    int rc = made || errno == EEXIST ? pool_lock_take_bare(pool, &lock, err) : 0;
    if (rc == 0)
        rc = store_recover(pool, &request, err);
    if (rc < 0) {
        if (made)
            (void)rmdir(pool);
        return rc;
    }
    g_autofree char *word = shell_word(pool, "POOL");
    say(reply->output, "Recovered the database of %s.", pool);
    say(reply->output, "next: corefs-ctl status %s", word);
    return 0;
}

static int choose_work(const struct command_line *line, struct request *request, struct error *err)
{
    const bool automatic = flag_value(line, 'a') || flag_value(line, 'p');
    const bool forced = flag_value(line, 'f');
    const bool repair =
        flag_value(line, FLAG_REPAIR) || flag_value(line, 'y') || flag_value(line, 'r');
    if (repair && flag_value(line, 'n'))
        return misuse(err, "-n forbids the repair that another option asks for");
    request->at_boot = automatic && !forced && !repair;
    request->quick = flag_value(line, FLAG_QUICK) || request->at_boot;
    request->operation =
        repair || (automatic && forced && !flag_value(line, 'n')) ? OP_REPAIR : OP_CHECK;
    if (!flag_value(line, FLAG_EXTRACT))
        return 0;
    if (request->operation == OP_REPAIR || request->quick)
        return misuse(err, "--extract goes with neither --repair nor --quick");
    if (!*flag_value(line, FLAG_EXTRACT))
        return misuse(err, "--extract needs a DIR");
    request->operation = OP_EXTRACT;
    return 0;
}

static int run(const struct command_line *line, struct reply *reply, struct error *err)
{
    if (flag_value(line, FLAG_RECOVER))
        return recover(line, reply, err);
    if (flag_value(line, FLAG_ACCEPT_LOSS))
        return misuse(err, "--accept-loss goes with --recover");
    if (line->operands->len == 0)
        return misuse(err, "give a POOL");
    if (line->operands->len > 1)
        return misuse(err, "give one POOL, not also '%s'", (const char *)line->operands->pdata[1]);

    struct request request = {.json = flag_value(line, FLAG_JSON)};
    const char *scheduler = flag_value(line, FLAG_SCHEDULER);
    if (scheduler && scheduler_parse(scheduler, &request.scheduler, err) < 0)
        return MISUSE;
    uint64_t deadline = 0;
    int rc = choose_work(line, &request, err);
    if (rc == 0)
        rc = flag_io_deadline(line, &deadline, err);
    if (rc < 0)
        return rc;
    g_autofree char *directory =
        request.operation == OP_EXTRACT ? path_from_root(flag_value(line, FLAG_EXTRACT)) : NULL;
    request.directory = directory;
    return client_run(line->operands->pdata[0], &request, deadline, reply, err);
}

static int failure_code(const struct command_line *line G_GNUC_UNUSED, bool misused)
{
    return misused ? FSCK_USAGE : FSCK_FAILED;
}

int fsck_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"quick", no_argument, NULL, FLAG_QUICK},
        {"repair", no_argument, NULL, FLAG_REPAIR},
        {"scheduler", required_argument, NULL, FLAG_SCHEDULER},
        {"json", no_argument, NULL, FLAG_JSON},
        {"recover", no_argument, NULL, FLAG_RECOVER},
        {"accept-loss", no_argument, NULL, FLAG_ACCEPT_LOSS},
        {"extract", required_argument, NULL, FLAG_EXTRACT},
        {"io-deadline", required_argument, NULL, FLAG_IO_DEADLINE},
        {0},
    };
    static const struct command command = {
        "corefs-fsck", HELP, "afnprvyC::", options, run, failure_code,
    };
    return command_main(&command, argc, argv);
}
