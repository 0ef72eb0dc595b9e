/* Splits a command line into flags and operands, in any order, and prints what comes back. */
#include "command_line.h"

#include "corefs/log.h"
#include "corefs/process.h"
#include "corefs/text.h"

#include <stdio.h>

enum {
    OPERAND = 1, /* what getopt returns for one */
    LONGEST_DEADLINE_S = 86400,
};

/* Reads on after a fault, since the exit code may depend on the operands. */
static int parse(const struct command *command, int argc, char **argv, struct command_line *line,
                 struct error *err)
{
    static const struct option common[] = {{"help", no_argument, NULL, FLAG_HELP},
                                           {"version", no_argument, NULL, FLAG_VERSION}};
    g_autoptr(GArray) options = g_array_new(TRUE, TRUE, sizeof(struct option));
    g_array_append_vals(options, common, G_N_ELEMENTS(common));
    for (const struct option *option = command->options; option->name; option++)
        g_array_append_vals(options, option, 1);
    g_autofree char *letters = g_strconcat("-:hV", command->letters, NULL);

    int rc = 0;
    for (int at = optind, flag;
         (flag = getopt_long(argc, argv, letters, (void *)options->data, NULL)) != -1;
         at = optind) {
        if (flag == OPERAND)
            g_ptr_array_add(line->operands, optarg);
        else if (flag == ':')
            rc = misuse(err, "%s needs a value", argv[at]);
        else if (flag == '?')
            rc = misuse(err, "unknown option '%s'", argv[at]);
        else
            g_array_append_vals(line->flags, &(struct given_flag){flag, optarg ? optarg : ""}, 1);
    }
    while (optind < argc)
        g_ptr_array_add(line->operands, argv[optind++]);
    return rc;
}

const char *flag_value(const struct command_line *line, int flag)
{
    for (guint i = line->flags->len; i-- > 0;)
        if (g_array_index(line->flags, struct given_flag, i).flag == flag)
            return g_array_index(line->flags, struct given_flag, i).value;
    return NULL;
}

int flag_io_deadline(const struct command_line *line, uint64_t *seconds, struct error *err)
{
    const char *value = flag_value(line, FLAG_IO_DEADLINE);
    *seconds = 0;
    if (value && text_parse_number(value, 1, LONGEST_DEADLINE_S, seconds, err) < 0)
        return error_wrap(err, MISUSE, "--io-deadline");
    return 0;
}

static int print(const struct reply *reply, struct error *err)
{
    fputs(reply->warnings->str, stderr);
    if (fputs(reply->output->str, stdout) >= 0 && fflush(stdout) == 0)
        return 0;
    const int rc = last_errno();
    return error_sys(err, rc, "write to standard output");
}

int command_main(const struct command *command, int argc, char **argv)
{
    process_prepare();
    log_setup(command->name, LEVEL_WARNING, true, false);
    g_autoptr(GArray) flags = g_array_new(FALSE, FALSE, sizeof(struct given_flag));
    g_autoptr(GPtrArray) operands = g_ptr_array_new();
    struct command_line line = {flags, operands};
    AUTO(reply_release) struct reply reply = reply_new();
    struct error err = {""};

    int rc = parse(command, argc, argv, &line, &err);
    if (rc == 0 && flag_value(&line, FLAG_HELP))
        g_string_append(reply.output, command->help);
    else if (rc == 0 && flag_value(&line, FLAG_VERSION))
        g_string_printf(reply.output, "%s %s\n", command->name, COREFS_VERSION);
    else if (rc == 0)
        rc = command->run(&line, &reply, &err);
    if (rc == 0)
        rc = print(&reply, &err);
    if (rc == 0)
        return reply.exit_code;

    if (rc == MISUSE)
        log_event(LEVEL_ERROR, "%s; see %s --help", err.text, command->name);
    else
        log_event(LEVEL_ERROR, "%s", err.text);
    return command->failure_code(&line, rc == MISUSE);
}
