/* Works out rate and time left, and draws the bar. */
#include "progress_bar.h"

#include "corefs/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    BAR_WIDTH = 20,
    DEFAULT_COLUMNS = 80,
    STEADY_MS = 500, /* before this, a rate says little */
};

static void add_amount(GString *text, const struct activity *activity, uint64_t total)
{
    const bool in_bytes = strcmp(activity->unit, "bytes") == 0;
    if (in_bytes)
        g_string_append(text, text_size(activity->done).text);
    else
        g_string_append_printf(text, "%" PRIu64, activity->done);
    if (total && in_bytes)
        g_string_append_printf(text, " of %s", text_size(total).text);
    else if (total)
        g_string_append_printf(text, " of %" PRIu64, total);
    if (!in_bytes)
        g_string_append_printf(text, " %s", activity->unit);
}

struct progress_line progress_describe(const struct activity *activity)
{
    const uint64_t total = activity->total ? MAX(activity->total, activity->done) : 0;
    const double share = total ? (double)activity->done / (double)total : 0;
    const double seconds = (double)activity->elapsed_ms / 1000;
    g_autoptr(GString) text = g_string_new(NULL);
    g_string_printf(text, "%s: ", activity->name);
    add_amount(text, activity, total);
    if (activity->elapsed_ms >= STEADY_MS && activity->bytes)
        g_string_append_printf(text, ", %s/s",
                               text_size((uint64_t)((double)activity->bytes / seconds)).text);
    if (activity->elapsed_ms >= STEADY_MS && share > 0) {
        const double left = MIN(seconds * (1 - share) / share, (double)UINT32_MAX);
        g_string_append_printf(text, ", %s left", text_duration((uint64_t)(left + 0.5)).text);
    }
    struct progress_line line = {.percent = total ? (int)(100 * share) : -1};
    g_strlcpy(line.text, text->str, sizeof line.text);
    return line;
}

static bool drawn;

void progress_bar_draw(const struct progress_line *line)
{
    struct winsize window;
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) < 0)
        return;
    g_autoptr(GString) text = g_string_new(NULL);
    if (line->percent >= 0) {
        g_string_append_c(text, '[');
        for (int i = 0; i < BAR_WIDTH; i++)
            g_string_append_c(text, i * 100 / BAR_WIDTH < line->percent ? '#' : '.');
        g_string_append_printf(text, "] %3d%% ", line->percent);
    }
    g_string_append_len(text, line->text, (gssize)strnlen(line->text, sizeof line->text));
    const int columns = window.ws_col ? window.ws_col : DEFAULT_COLUMNS;
    /* The cursor goes back to the start, so that a warning overwrites the bar. */
    fprintf(stderr, "%.*s\033[K\r", columns - 1, text->str);
    drawn = true;
}

void progress_bar_clear(void)
{
    if (drawn)
        fputs("\033[K", stderr);
    drawn = false;
}
