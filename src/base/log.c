/* Writes events to standard error and syslog. */
#include "corefs/log.h"

#include "corefs/text.h"

#include <glib.h>
#include <stdarg.h>
#include <stdio.h>
#include <syslog.h>

static struct {
    const char *program;
    enum log_level threshold;
    bool to_stderr, to_syslog;
} sink = {"corefs", LEVEL_WARNING, true, false};

void log_setup(const char *program, enum log_level threshold, bool to_stderr, bool to_syslog)
{
    sink.program = program;
    sink.threshold = threshold;
    sink.to_stderr = to_stderr;
    sink.to_syslog = to_syslog;
    if (to_syslog)
        openlog(program, LOG_PID, LOG_DAEMON);
}

void log_event(enum log_level level, const char *format, ...)
{
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO};
    if (level > sink.threshold)
        return;

    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);

    g_autofree char *line = text_escape(raw);
    if (sink.to_stderr)
        (void)fprintf(stderr, "%s: %s\n", sink.program, line);
    if (sink.to_syslog)
        syslog(priorities[level], "%s", line);
}
