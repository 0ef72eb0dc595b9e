/* Collects the cells of a table, and prints them aligned or as CSV. */
#include "table.h"

#include "corefs/text.h"

#include <math.h>
#include <stdio.h>
#include <unistd.h>

struct table table_start(bool csv, const char *headings)
{
    g_auto(GStrv) names = g_strsplit(headings, " ", -1);
    struct table table = {csv, g_strv_length(names), g_ptr_array_new_with_free_func(g_free)};
    for (unsigned i = 0; i < table.columns; i++)
        table_text(&table, "%s", names[i]);
    return table;
}

void table_text(struct table *table, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_ptr_array_add(table->cells, g_strdup_vprintf(format, arguments));
    va_end(arguments);
}

void table_number(struct table *table, int decimals, double value)
{
    if (isfinite(value))
        table_text(table, "%.*f", decimals, value);
    else
        table_text(table, "%s", table->csv ? "" : "-");
}

void table_size(struct table *table, double bytes)
{
    if (table->csv)
        table_number(table, 0, bytes);
    else
        table_text(table, "%s", text_size((uint64_t)bytes).text);
}

/* Cells hold no text from outside, and so no quote or line break. */
static void print_csv(const struct table *table)
{
    for (unsigned i = 0; i < table->cells->len; i++) {
        const char *cell = table->cells->pdata[i];
        const char *quote = strchr(cell, ',') ? "\"" : "";
        printf("%s%s%s%c", quote, cell, quote, (i + 1) % table->columns ? ',' : '\n');
    }
}

static void print_aligned(const struct table *table)
{
    g_autofree int *widths = g_new0(int, table->columns);
    for (unsigned i = 0; i < table->cells->len; i++) {
        const int width = (int)strlen(table->cells->pdata[i]);
        widths[i % table->columns] = MAX(widths[i % table->columns], width);
    }
    for (unsigned i = 0; i < table->cells->len; i++) {
        const char *cell = table->cells->pdata[i];
        printf("%*s%s", widths[i % table->columns], cell, (i + 1) % table->columns ? "  " : "\n");
    }
}

void table_finish(struct table *table)
{
    if (table->csv)
        print_csv(table);
    else
        print_aligned(table);
    g_ptr_array_unref(table->cells);
    table->cells = NULL;
}

void table_progress(size_t done, size_t total)
{
    if (!isatty(STDERR_FILENO))
        return;
    if (done < total)
        fprintf(stderr, "%3zu%%\r", 100 * done / total);
    else
        fputs("    \r", stderr);
}
