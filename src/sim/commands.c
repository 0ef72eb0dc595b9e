/* Finds the subcommand, holds the command line to what that takes, and runs it. */
#include "commands.h"

#include "corefs/sim.h"
#include "corefs/text.h"

#include <errno.h>
#include <glib.h>

enum {
    EXIT_OUTPUT = 1,
    EXIT_USAGE = 2,
};

static const char REQUIRED[] = "required";
static const char OPTIONAL[] = "optional";

struct command {
    const char *name, *summary;
    command_function *run;
    /* The default of each option that it takes, or REQUIRED, or OPTIONAL. */
    const char *takes[OPTION_COUNT];
};

#define SIMULATED(trials) [OPTION_TRIALS] = (trials), [OPTION_SEED] = "1", [OPTION_CSV] = OPTIONAL
#define BY_FAILURES [OPTION_CODE] = "14,12,5", [OPTION_FAILURES] = OPTIONAL
#define BY_STRETCH                                                                                 \
    [OPTION_P] = "0.01,0.1", [OPTION_STRETCH] = "1.3,1.4,1.5,1.6,1.7,1.8,1.9,2",                   \
    [OPTION_K] = "4,6,8,10,12,14,16"

static const struct command COMMANDS[] = {
    {"plan",
     "draw one pattern of lost blocks, and the schedule that repairs it",
     command_plan,
     {[OPTION_CODE] = REQUIRED,
      [OPTION_LOST] = REQUIRED,
      [OPTION_SCHEDULER] = "optimal",
      [OPTION_JSON] = OPTIONAL}},
    {"codes",
     "usable space, tolerance and rebuild traffic of codes for your disks",
     command_codes,
     {[OPTION_CODE] = OPTIONAL,
      [OPTION_DISKS] = REQUIRED,
      [OPTION_SIZE] = REQUIRED,
      [OPTION_CSV] = OPTIONAL}},
    {"resilience",
     "static resilience of RS, LRC and CORE, in nines",
     command_resilience,
     {[OPTION_CODE] = "14,12,5",
      [OPTION_LRC] = "14,10",
      [OPTION_P] = "0.005,0.01,0.02,0.05,0.1,0.2",
      SIMULATED("200000")}},
    {"repair",
     "repair traffic and time of the three codes, by stretch factor",
     command_repair,
     {BY_STRETCH, SIMULATED("10000")}},
    {"read",
     "degraded-read traffic of the three codes, by stretch factor",
     command_read,
     {BY_STRETCH, SIMULATED("10000")}},
    {"clusters",
     "mean number of independent clusters, by number of failures",
     command_clusters,
     {BY_FAILURES, SIMULATED("100000")}},
    {"recoverability",
     "share of patterns that can be recovered, by number of failures",
     command_recoverability,
     {BY_FAILURES, SIMULATED("100000")}},
    {"schedulers",
     "mean cost of each scheduler, by number of failures",
     command_schedulers,
     {BY_FAILURES, SIMULATED("10000")}},
};

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(COMMANDS); i++) {
        if (!g_strcmp0(name, COMMANDS[i].name))
            return &COMMANDS[i];
    }
    return NULL;
}

static void print_overview(void)
{
    puts("Usage: corefs-sim COMMAND [OPTION...]\n"
         "Analyses the CORE code. It opens no pool.\n");
    for (size_t i = 0; i < G_N_ELEMENTS(COMMANDS); i++)
        printf("  %-16s%s\n", COMMANDS[i].name, COMMANDS[i].summary);
    puts("\nExamples:\n"
         "  corefs-sim plan --code 14,12,5 --lost 2:0,3:0,3:1 --scheduler rgs --json\n"
         "  corefs-sim codes --disks 9 --size 4T\n"
         "  corefs-sim schedulers --failures 1-10 --seed 7 --csv\n\n"
         "'corefs-sim COMMAND --help' lists a command's options; --version prints the version.");
}

static void print_help(const struct command *command)
{
    printf("Usage: corefs-sim %s [OPTION...]\n%c%s.\n\n", command->name,
           g_ascii_toupper(*command->summary), command->summary + 1);
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        if (command->takes[id] || id == OPTION_HELP || id == OPTION_VERSION)
            option_describe(id, command->takes[id] == OPTIONAL ? NULL : command->takes[id]);
    }
    puts("\ncorefs-sim(1) explains the output.");
}

static int fill_in_defaults(const struct command *command, struct words *words, struct error *err)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const char *fallback = command->takes[id];
        if (words->option[id] && !fallback)
            return error_set(err, -EINVAL, "%s does not take --%s", command->name, option_name(id));
        if (!words->option[id] && fallback == REQUIRED)
            return error_set(err, -EINVAL, "%s needs --%s", command->name, option_name(id));
        if (!words->option[id] && fallback != OPTIONAL)
            words->option[id] = fallback;
    }
    return 0;
}

static int run(struct words *words, struct error *err)
{
    const struct command *command = find_command(words->command);
    if (words->command && !command)
        return error_set(err, -EINVAL, "unknown command '%s'", words->command);
    if (words->option[OPTION_VERSION]) {
        puts("corefs-sim " COREFS_VERSION);
        return 0;
    }
    if (words->option[OPTION_HELP]) {
        if (command)
            print_help(command);
        else
            print_overview();
        return 0;
    }
    if (!command)
        return error_set(err, -EINVAL, "no command given");

    struct options options;
    int rc = fill_in_defaults(command, words, err);
    if (rc == 0)
        rc = options_read(words, &options, err);
    return rc < 0 ? rc : command->run(&options, err);
}

int sim_main(int argc, char **argv)
{
    struct words words;
    struct error err;
    if (words_split(argc, argv, &words, &err) < 0 || run(&words, &err) < 0) {
        g_autofree char *text = text_escape(err.text);
        g_autofree char *help =
            g_strjoin(" ", "corefs-sim", find_command(words.command) ? words.command : NULL, NULL);
        fprintf(stderr, "corefs-sim: %s\nTry '%s --help'.\n", text, help);
        return EXIT_USAGE;
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fprintf(stderr, "corefs-sim: write the output: %s\n", g_strerror(-last_errno()));
        return EXIT_OUTPUT;
    }
    return 0;
}
