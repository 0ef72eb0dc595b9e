/* corefs-ctl: turns its words into a request. */
#include "corefs/commands.h"

#include "client.h"
#include "command_line.h"
#include "paths.h"

#include "corefs/label.h"

#include <string.h>

enum {
    CTL_FAILED = 1,
    CTL_USAGE = 2,
    STATUS_UNKNOWN = 3,
    MOST_OPERANDS = 3,
};

static const char HELP[] =
    "usage: corefs-ctl COMMAND [OPTION...] POOL [OPERAND...]\n"
    "\n"
    "Shows and changes a pool, whether or not it is mounted.\n"
    "\n"
    "  status [--json] POOL          its state, what that means and what to do\n"
    "  map [--json] POOL PATH        where the blocks of a file are\n"
    "  metrics POOL                  figures in Prometheus's text format\n"
    "  settle POOL                   finish grouping, repair and clean-up\n"
    "  scrub POOL                    verify every block, and heal what is damaged\n"
    "  replace POOL BACKEND DIR      put the empty DIR in the place of BACKEND\n"
    "  add [--domain NAME] POOL DIR  grow the pool by the empty DIR\n"
    "  remove POOL BACKEND           move everything off BACKEND, and let it go\n"
    "  offline POOL BACKEND          stop using BACKEND for now\n"
    "  online POOL DIR               take a backend back, at this or a new path\n"
    "  domain POOL BACKEND NAME      set its failure domain; '' for none\n"
    "\n"
    "  --io-deadline SECONDS  how long to wait for a backend of an unmounted pool\n"
    "  -h, --help             show this\n"
    "  -V, --version          show the version\n"
    "\n"
    "A BACKEND is a directory or a UUID. PATH is a path within the filesystem.\n"
    "status exits 0 when healthy, 1 degraded, 2 with data unreadable, 3 if it cannot tell.\n"
    "See corefs-ctl(1) and corefs-guide(7) for more.\n";

/* Returns how many there are. */
static guint operand_names(enum operation operation, const char *names[MOST_OPERANDS])
{
    guint count = 0;
    names[count++] = "POOL";
    if (operation_has(operation, TAKES_PATH))
        names[count++] = "PATH";
    else if (operation_has(operation, TAKES_BACKEND))
        names[count++] = "BACKEND";
    if (operation_has(operation, TAKES_DIRECTORY))
        names[count++] = "DIR";
    else if (operation == OP_DOMAIN)
        names[count++] = "NAME";
    return count;
}

static bool find_operation(const struct command_line *line, enum operation *operation)
{
    for (*operation = OP_STATUS; line->operands->len && *operation <= OP_DOMAIN; ++*operation)
        if (strcmp(operation_name(*operation), line->operands->pdata[0]) == 0)
            return true;
    return false;
}

static int check_words(const struct command_line *line, enum operation operation, struct error *err)
{
    const char *name = operation_name(operation);
    if (flag_value(line, FLAG_JSON) && operation != OP_STATUS && operation != OP_MAP)
        return misuse(err, "--json goes with status and map, not with %s", name);
    if (flag_value(line, FLAG_DOMAIN) && operation != OP_ADD)
        return misuse(err, "--domain goes with add, not with %s", name);

    const char *wanted[MOST_OPERANDS];
    const guint count = operand_names(operation, wanted);
    for (guint i = 0; i < count; i++) {
        const bool may_be_empty = operation == OP_DOMAIN && i == count - 1;
        const char *word = i + 1 < line->operands->len ? line->operands->pdata[i + 1] : NULL;
        if (!word || (!*word && !may_be_empty))
            return misuse(err, "%s needs a %s", name, wanted[i]);
    }
    if (line->operands->len > count + 1)
        return misuse(err, "%s has no use for '%s'", name,
                      (const char *)line->operands->pdata[count + 1]);
    return 0;
}

static char *backend_operand(const char *word)
{
    struct uuid uuid;
    return uuid_from_text(word, &uuid) ? g_strdup(word) : path_from_root(word);
}

static int run(const struct command_line *line, struct reply *reply, struct error *err)
{
    enum operation operation;
    if (line->operands->len == 0)
        return misuse(err, "give a command, such as status");
    if (!find_operation(line, &operation))
        return misuse(err, "unknown command '%s'", (const char *)line->operands->pdata[0]);
    uint64_t deadline = 0;
    int rc = check_words(line, operation, err);
    if (rc == 0)
        rc = flag_io_deadline(line, &deadline, err);
    if (rc < 0)
        return rc;

    const char *pool = line->operands->pdata[1];
    const char *last = line->operands->pdata[line->operands->len - 1];
    g_autofree char *backend =
        operation_has(operation, TAKES_BACKEND) ? backend_operand(line->operands->pdata[2]) : NULL;
    g_autofree char *directory =
        operation_has(operation, TAKES_DIRECTORY) ? path_from_root(last) : NULL;
    const char *domain = operation == OP_DOMAIN ? last : flag_value(line, FLAG_DOMAIN);
    const struct request request = {
        .operation = operation,
        .json = flag_value(line, FLAG_JSON),
        .path = operation_has(operation, TAKES_PATH) ? last : NULL,
        .backend = backend,
        .directory = directory,
        .domain = domain && *domain ? domain : NULL,
    };
    return client_run(pool, &request, deadline, reply, err);
}

static int failure_code(const struct command_line *line, bool misused)
{
    enum operation operation;
    if (find_operation(line, &operation) && operation == OP_STATUS)
        return STATUS_UNKNOWN;
    return misused ? CTL_USAGE : CTL_FAILED;
}

int ctl_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, FLAG_JSON},
        {"domain", required_argument, NULL, FLAG_DOMAIN},
        {"io-deadline", required_argument, NULL, FLAG_IO_DEADLINE},
        {0},
    };
    static const struct command command = {"corefs-ctl", HELP, "", options, run, failure_code};
    return command_main(&command, argc, argv);
}
