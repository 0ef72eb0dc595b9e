/* Writing reports for people. */
#pragma once

#include "corefs/error.h"

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Adds a line. It is escaped here, so names may be passed as they are. */
void say(GString *out, const char *format, ...) PRINTF_LIKE(2);

struct phrase {
    char text[96];
};

/* "1 block", "2 blocks". */
struct phrase counted(uint64_t count, const char *noun);

/* `text` as one word of a command to paste into a shell, or `stand_in` if it cannot be shown as it
 * is. Free it with g_free. */
char *shell_word(const char *text, const char *stand_in);
