/* A table of results, printed aligned for people or as CSV. */
#pragma once

#include "corefs/error.h"

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct table {
    bool csv;
    unsigned columns;
    GPtrArray *cells; /* row by row, the headings first */
};

/* `headings` are separated by spaces. */
struct table table_start(bool csv, const char *headings);
/* Each adds the next cell. */
void table_text(struct table *table, const char *format, ...) PRINTF_LIKE(2);
void table_number(struct table *table, int decimals, double value); /* blank unless finite */
void table_size(struct table *table, double bytes);
/* Prints the table on standard output, and frees it. */
void table_finish(struct table *table);

/* Shows on standard error, if that is a terminal, how far a run is; clears the line at the end. */
void table_progress(size_t done, size_t total);
