/* Errors. A function that can fail returns a negative errno and describes the failure in a
 * `struct error`; each caller adds what it was doing, so that the text reads from the outside in.
 * `err` may be NULL. The text holds names as raw bytes: escape it where it is shown. */
#pragma once

#include <errno.h>

struct error {
    char text[2048];
};

#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

/* Runs `release` on a variable when it goes out of scope. */
#define AUTO(release) __attribute__((cleanup(release)))

void error_write(struct error *err, const char *format, ...) PRINTF_LIKE(2);
void error_write_cause(struct error *err, int rc, const char *format, ...) PRINTF_LIKE(3);
void error_prefix(struct error *err, const char *format, ...) PRINTF_LIKE(2);

/* These write "TEXT", "TEXT: cause" and "TEXT: what was there". Each has the value rc, which it may
 * evaluate twice. */
#define error_set(err, rc, ...) (error_write(err, __VA_ARGS__), (rc))
#define error_sys(err, rc, ...) (error_write_cause(err, rc, __VA_ARGS__), (rc))
#define error_wrap(err, rc, ...) (error_prefix(err, __VA_ARGS__), (rc))

/* -errno, and never 0. Take it into a variable straight after the call that failed. */
static inline int last_errno(void)
{
    const int rc = -errno;
    return rc < 0 ? rc : -EIO;
}
