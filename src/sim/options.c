/* Reads the command line of corefs-sim, and names the part that is wrong. */
#include "options.h"

#include "corefs/text.h"

#include <errno.h>
#include <getopt.h>
#include <glib.h>

enum {
    OPERAND = 1,        /* what getopt returns for one */
    FIRST_OPTION = 256, /* and for option 0 */
};

#define MAX_TRIALS ((uint64_t)1000 * 1000 * 1000 * 1000)
#define MAX_DISK_SIZE (GIB << 20)

static const struct {
    const char *name, *value, *help;
} OPTIONS[OPTION_COUNT] = {
    [OPTION_CODE] = {"code", "N,K,T", "blocks in a row, data blocks in a row, rows in a group"},
    [OPTION_LOST] = {"lost", "ROW:COLUMN,...", "the lost blocks, from 0:0; row T is the XOR row"},
    [OPTION_SCHEDULER] = {"scheduler", "NAME", "optimal, rgs, column-first or row-first"},
    [OPTION_JSON] = {"json", NULL, "print JSON"},
    [OPTION_LRC] = {"lrc", "N,K", "the LRC to compare with"},
    [OPTION_P] = {"p", "P,...", "chances that a block is lost"},
    [OPTION_STRETCH] = {"stretch", "FACTOR,...", "bytes stored for each byte of data"},
    [OPTION_K] = {"k", "K,...", "even numbers of data blocks to try"},
    [OPTION_FAILURES] = {"failures", "FROM-TO,...", "numbers of lost blocks"},
    [OPTION_DISKS] = {"disks", "NUMBER", "how many disks there are"},
    [OPTION_SIZE] = {"size", "SIZE", "the size of each, such as 4T"},
    [OPTION_TRIALS] = {"trials", "NUMBER", "random patterns for each point"},
    [OPTION_SEED] = {"seed", "NUMBER", "the same seed gives the same output"},
    [OPTION_CSV] = {"csv", NULL, "print CSV"},
    [OPTION_HELP] = {"help", NULL, "print this help"},
    [OPTION_VERSION] = {"version", NULL, "print the version"},
};

const char *option_name(enum option_id id)
{
    return OPTIONS[id].name;
}

void option_describe(enum option_id id, const char *fallback)
{
    g_autofree char *form = g_strjoin(" ", OPTIONS[id].name, OPTIONS[id].value, NULL);
    printf("  --%-22s%s", form, OPTIONS[id].help);
    if (fallback)
        printf(" (%s)", fallback);
    putchar('\n');
}

static int add_operand(const char *word, struct words *words, struct error *err)
{
    if (words->command)
        return error_set(err, -EINVAL, "unexpected argument '%s'", word);
    words->command = word;
    return 0;
}

/* Takes in what getopt found; `word` is where it was looking. */
static int add_word(int found, const char *word, struct words *words, struct error *err)
{
    if (found == OPERAND)
        return add_operand(optarg, words, err);
    if (found == ':')
        return error_set(err, -EINVAL, "%s needs a value", word);
    if (found == '?' && optopt >= FIRST_OPTION)
        return error_set(err, -EINVAL, "--%s takes no value", OPTIONS[optopt - FIRST_OPTION].name);
    if (found == '?')
        return error_set(err, -EINVAL, "unknown option '%s'", word);

    const int id = found == 'h' ? OPTION_HELP : found - FIRST_OPTION;
    if (words->option[id] && OPTIONS[id].value)
        return error_set(err, -EINVAL, "--%s is given twice", OPTIONS[id].name);
    words->option[id] = OPTIONS[id].value ? optarg : "";
    return 0;
}

int words_split(int argc, char **argv, struct words *words, struct error *err)
{
    struct option known[OPTION_COUNT + 1] = {0};
    for (int id = 0; id < OPTION_COUNT; id++)
        known[id] =
            (struct option){OPTIONS[id].name, OPTIONS[id].value != NULL, NULL, FIRST_OPTION + id};
    *words = (struct words){0};
    int rc = 0;
    while (rc == 0 && optind < argc) {
        const char *word = argv[optind];
        const int found = getopt_long(argc, argv, "-:h", known, NULL);
        if (found < 0)
            break;
        rc = add_word(found, word, words, err);
    }
    while (rc == 0 && optind < argc)
        rc = add_operand(argv[optind++], words, err);
    return rc;
}

static int read_block(const char *text, struct code code, struct cells *lost, struct error *err)
{
    g_auto(GStrv) parts = g_strsplit(text, ":", -1);
    uint64_t row = 0;
    uint64_t column = 0;
    if (g_strv_length(parts) != 2)
        return error_set(err, -EINVAL, "'%s' is not ROW:COLUMN, such as 2:0", text);
    if (text_parse_number(parts[0], 0, code.t, &row, err) < 0)
        return error_wrap(err, -EINVAL, "the row of '%s'", text);
    if (text_parse_number(parts[1], 0, code.n - 1, &column, err) < 0)
        return error_wrap(err, -EINVAL, "the column of '%s'", text);
    lost->row[row] |= column_bit((unsigned)column);
    return 0;
}

static int read_pattern(const char *text, struct code code, struct cells *lost, struct error *err)
{
    g_auto(GStrv) blocks = g_strsplit(text, ",", -1);
    int rc = 0;
    for (char **block = blocks; rc == 0 && *block; block++)
        rc = read_block(g_strstrip(*block), code, lost, err);
    return rc;
}

static int read_lrc(const char *text, struct code *lrc, struct error *err)
{
    g_auto(GStrv) parts = g_strsplit(text, ",", -1);
    uint64_t n = 0;
    uint64_t k = 0;
    if (g_strv_length(parts) != 2)
        return error_set(err, -EINVAL, "'%s' is not N,K, such as 14,10", text);
    if (text_parse_number(parts[0], 4, MAX_COLUMNS, &n, err) < 0)
        return error_wrap(err, -EINVAL, "N");
    if (text_parse_number(parts[1], 2, n - 2, &k, err) < 0)
        return error_wrap(err, -EINVAL, "K");
    if (k % 2)
        return error_set(err, -EINVAL, "K is %s, but two local groups need it even", parts[1]);
    *lrc = (struct code){(unsigned)n, (unsigned)k, 0};
    return 0;
}

struct range {
    double min, max;
};

static int list_add(struct number_list *list, double value, struct error *err)
{
    if (list->count == G_N_ELEMENTS(list->at))
        return error_set(err, -EINVAL, "more than %zu values", G_N_ELEMENTS(list->at));
    list->at[list->count++] = value;
    return 0;
}

typedef int item_reader(const char *text, struct range range, struct number_list *list,
                        struct error *err);

static int read_fraction(const char *text, struct range range, struct number_list *list,
                         struct error *err)
{
    char *end = NULL;
    const double value = g_ascii_strtod(text, &end);
    if (end != text && !*end && value >= range.min && value <= range.max)
        return list_add(list, value, err);
    return error_set(err, -EINVAL, "'%s' is not a number from %g to %g", text, range.min,
                     range.max);
}

static int read_even(const char *text, struct range range, struct number_list *list,
                     struct error *err)
{
    uint64_t value = 0;
    if (text_parse_number(text, (uint64_t)range.min, (uint64_t)range.max, &value, err) < 0)
        return -EINVAL;
    if (value % 2)
        return error_set(err, -EINVAL, "%s is odd, but T and an LRC's groups are half of K", text);
    return list_add(list, (double)value, err);
}

/* "6" or "1-20". */
static int read_span(const char *text, struct range range, struct number_list *list,
                     struct error *err)
{
    const char *dash = *text ? strchr(text + 1, '-') : NULL;
    g_autofree char *first = g_strndup(text, dash ? (size_t)(dash - text) : strlen(text));
    uint64_t from = 0;
    uint64_t to = 0;
    int rc = text_parse_number(first, (uint64_t)range.min, (uint64_t)range.max, &from, err);
    if (rc == 0)
        rc = text_parse_number(dash ? dash + 1 : first, from, (uint64_t)range.max, &to, err);
    for (; rc == 0 && from <= to; from++)
        rc = list_add(list, (double)from, err);
    return rc;
}

static int read_list(const char *text, item_reader *reader, struct range range,
                     struct number_list *list, struct error *err)
{
    g_auto(GStrv) items = g_strsplit(text, ",", -1);
    int rc = *items ? 0 : error_set(err, -EINVAL, "the list is empty");
    for (char **item = items; rc == 0 && *item; item++)
        rc = reader(g_strstrip(*item), range, list, err);
    return rc;
}

static int read_disk_size(const char *text, uint64_t *size, struct error *err)
{
    const int rc = text_parse_size(text, size, err);
    if (rc == 0 && (*size < MIB || *size > MAX_DISK_SIZE))
        return error_set(err, -EINVAL, "'%s' is not a size from 1M to 1P", text);
    return rc;
}

/* The code has been read by the time that a pattern or a number of failures is. */
static int read_option(enum option_id id, const char *text, struct options *options,
                       struct error *err)
{
    const struct code code = options->code;
    switch (id) {
    case OPTION_CODE:
        return code_parse(text, &options->code, err);
    case OPTION_LOST:
        return read_pattern(text, code, &options->lost, err);
    case OPTION_SCHEDULER:
        return scheduler_parse(text, &options->scheduler, err);
    case OPTION_LRC:
        return read_lrc(text, &options->lrc, err);
    case OPTION_P:
        return read_list(text, read_fraction, (struct range){1e-6, 0.99}, &options->p, err);
    case OPTION_STRETCH:
        return read_list(text, read_fraction, (struct range){1, 8}, &options->stretch, err);
    case OPTION_K:
        return read_list(text, read_even, (struct range){2, 2 * MAX_MEMBERS}, &options->k, err);
    case OPTION_FAILURES:
        return read_list(text, read_span, (struct range){0, code.n * (code.t + 1)},
                         &options->failures, err);
    case OPTION_DISKS:
        return text_parse_number(text, 2, MAX_BACKENDS, &options->disks, err);
    case OPTION_SIZE:
        return read_disk_size(text, &options->size, err);
    case OPTION_TRIALS:
        return text_parse_number(text, 1, MAX_TRIALS, &options->trials, err);
    case OPTION_SEED:
        return text_parse_number(text, 0, UINT64_MAX, &options->seed, err);
    default:
        return 0;
    }
}

int options_read(const struct words *words, struct options *options, struct error *err)
{
    *options = (struct options){
        .has_code = words->option[OPTION_CODE] != NULL,
        .json = words->option[OPTION_JSON] != NULL,
        .csv = words->option[OPTION_CSV] != NULL,
    };
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const int rc = words->option[id] ? read_option(id, words->option[id], options, err) : 0;
        if (rc < 0)
            return id == OPTION_CODE ? rc : error_wrap(err, rc, "--%s", OPTIONS[id].name);
    }
    return 0;
}
