/* Text for and from people: sizes, durations, and names made safe to show. */
#pragma once

#include "corefs/error.h"

#include <stdint.h>

/* A short string returned by value, for use within one expression: text_size(n).text. */
struct short_text {
    char text[32];
};

/* "1M", "1MiB", "1mb", "1.5 G" or "1048576"; every unit is a power of 1024. */
int text_parse_size(const char *text, uint64_t *bytes, struct error *err);
/* A whole decimal number from `min` to `max`. */
int text_parse_number(const char *text, uint64_t min, uint64_t max, uint64_t *value,
                      struct error *err);

struct short_text text_size(uint64_t bytes);       /* "1.5 GiB" */
struct short_text text_duration(uint64_t seconds); /* "12 min" */

/* A copy for a terminal or a log, in which control characters, bytes that are not UTF-8 and the
 * backslash are written as \xNN and \\. Free it with g_free. */
char *text_escape(const char *text);
