/* `plan`: one pattern and its schedule, drawn or as JSON. */
#include "commands.h"
#include "scheme.h"

#include <glib.h>
#include <json.h>

struct report {
    struct matrix matrix;
    enum scheduler scheduler;
    struct schedule schedule;
    unsigned cluster_count;
    struct cells clusters[MAX_ROWS];
};

static const char *step_kind_name(const struct step *step)
{
    return step->kind == STEP_ROW ? "row" : "column";
}

static unsigned step_index(const struct step *step)
{
    return step->kind == STEP_ROW ? step->row : columns_next(step->targets, 0);
}

static void add_number(json_object *object, const char *key, unsigned value)
{
    json_object_object_add(object, key, json_object_new_int64(value));
}

static json_object *steps_json(const struct schedule *schedule)
{
    json_object *steps = json_object_new_array();
    for (unsigned i = 0; i < schedule->count; i++) {
        json_object *step = json_object_new_object();
        json_object_object_add(step, "kind",
                               json_object_new_string(step_kind_name(&schedule->steps[i])));
        add_number(step, "index", step_index(&schedule->steps[i]));
        json_object_array_add(steps, step);
    }
    return steps;
}

static json_object *cells_json(const struct cells *cells)
{
    json_object *blocks = json_object_new_array();
    for (unsigned r = 0; r < MAX_ROWS; r++) {
        EACH_COLUMN(c, cells->row[r]) {
            json_object *block = json_object_new_object();
            add_number(block, "row", r);
            add_number(block, "column", c);
            json_object_array_add(blocks, block);
        }
    }
    return blocks;
}

static void print_json(const struct report *report)
{
    const struct schedule *schedule = &report->schedule;
    json_object *root = json_object_new_object();
    json_object_object_add(root, "recoverable",
                           json_object_new_boolean(!cells_count(&schedule->stuck)));
    add_number(root, "clusters", report->cluster_count);
    add_number(root, "cost", schedule->cost);
    json_object_object_add(root, "steps", steps_json(schedule));
    json_object_object_add(root, "scheduler",
                           json_object_new_string(scheduler_name(report->scheduler)));
    add_number(root, "reads", cells_count(&schedule->reads));
    json_object_object_add(root, "stuck", cells_json(&schedule->stuck));
    puts(json_object_to_json_string_ext(root, JSON_C_TO_STRING_SPACED));
    json_object_put(root);
}

static char block_symbol(const struct report *report, unsigned row, unsigned column)
{
    if (report->schedule.stuck.row[row] & column_bit(column))
        return '!';
    if (report->matrix.lost.row[row] & column_bit(column))
        return 'X';
    return report->schedule.reads.row[row] & column_bit(column) ? 'r' : '.';
}

static void draw_matrix(const struct report *report)
{
    const struct matrix *matrix = &report->matrix;
    fputs("      ", stdout);
    for (unsigned c = 0; c < matrix->n; c++)
        printf("%s%3u", c == matrix->k ? "  " : "", c);
    for (unsigned r = 0; r < matrix->rows; r++) {
        printf("\n%s %2u", r > 0 && r == matrix->rows - 1 ? "XOR" : "row", r);
        for (unsigned c = 0; c < matrix->n; c++)
            printf("%s%3c", c == matrix->k ? " |" : "", block_symbol(report, r, c));
    }
    puts("\n\nX lost and rebuilt   ! beyond recovery   r read   . not needed   | RS parity\n");
}

static void print_blocks(const struct cells *cells)
{
    for (unsigned r = 0; r < MAX_ROWS; r++) {
        EACH_COLUMN(c, cells->row[r])
            printf(" %u:%u", r, c);
    }
    putchar('\n');
}

static void print_text(const struct report *report)
{
    const struct schedule *schedule = &report->schedule;
    draw_matrix(report);
    for (unsigned i = 0; i < report->cluster_count; i++) {
        printf("cluster %u:", i + 1);
        print_blocks(&report->clusters[i]);
    }
    printf("scheduler: %s\n", scheduler_name(report->scheduler));
    for (unsigned i = 0; i < schedule->count; i++) {
        const struct step *step = &schedule->steps[i];
        struct cells targets = {0};
        targets.row[step->row] = step->targets;
        printf("%3u. %-6s %2u  costs %2u, rebuilds", i + 1, step_kind_name(step), step_index(step),
               step->kind == STEP_ROW ? report->matrix.k : report->matrix.rows - 1);
        print_blocks(&targets);
    }
    printf("cost: %u (reads, with no block fetched twice: %u)\n", schedule->cost,
           cells_count(&schedule->reads));
    if (cells_count(&schedule->stuck)) {
        fputs("recoverable: no. Beyond recovery:", stdout);
        print_blocks(&schedule->stuck);
    } else {
        puts("recoverable: yes");
    }
}

int command_plan(const struct options *options, G_GNUC_UNUSED struct error *err)
{
    struct report report = {.matrix = code_matrix(options->code), .scheduler = options->scheduler};
    report.matrix.lost = options->lost;
    report.cluster_count = plan_clusters(&report.matrix, report.clusters);
    plan_repair(&report.matrix, report.scheduler, &report.schedule);
    if (options->json)
        print_json(&report);
    else
        print_text(&report);
    return 0;
}
