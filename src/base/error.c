/* Builds the text of an error. */
#include "corefs/error.h"

#include <glib.h>
#include <stdarg.h>

/* Sets the text to the formatted head and, if there is a tail, ": " and the tail. */
__attribute__((format(printf, 3, 0))) static void compose(struct error *err, const char *tail,
                                                          const char *format, va_list arguments)
{
    g_autofree char *head = g_strdup_vprintf(format, arguments);
    g_autofree char *whole = g_strjoin(": ", head, tail, NULL);
    g_strlcpy(err->text, whole, sizeof err->text);
}

void error_write(struct error *err, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (err)
        compose(err, NULL, format, arguments);
    va_end(arguments);
}

void error_write_cause(struct error *err, int rc, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (err)
        compose(err, g_strerror(-rc), format, arguments);
    va_end(arguments);
}

void error_prefix(struct error *err, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (err)
        compose(err, err->text, format, arguments);
    va_end(arguments);
}
