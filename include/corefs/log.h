/* The event log: standard error, or syslog once a daemon has left its terminal. Lines are escaped
 * here, so names may be passed as they are. */
#pragma once

#include "corefs/error.h"

#include <stdbool.h>

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,
};

/* Call before threads start. Lines less urgent than `threshold` are dropped. */
void log_setup(const char *program, enum log_level threshold, bool to_stderr, bool to_syslog);

void log_event(enum log_level level, const char *format, ...) PRINTF_LIKE(2);
