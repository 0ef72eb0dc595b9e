/* Reads sizes and numbers as people type them, and writes text that is safe to show. */
#include "corefs/text.h"

#include <errno.h>
#include <glib.h>
#include <inttypes.h>
#include <stdbool.h>
#include <string.h>

static const char UNITS[] = "KMGTPE";

/* The power of 1024 that a suffix such as "k", "MB" or "GiB" stands for, or -1. */
static int unit_power(const char *suffix)
{
    if (!*suffix || !g_ascii_strcasecmp(suffix, "b"))
        return 0;
    const char *unit = strchr(UNITS, g_ascii_toupper(*suffix));
    const char *rest = suffix + 1;
    if (!unit || (*rest && g_ascii_strcasecmp(rest, "b") && g_ascii_strcasecmp(rest, "ib")))
        return -1;
    return (int)(unit - UNITS) + 1;
}

int text_parse_size(const char *text, uint64_t *bytes, struct error *err)
{
    const size_t digits = strspn(text, "0123456789.");
    g_autofree char *number = g_strndup(text, digits);
    char *end = NULL;
    double value = g_ascii_strtod(number, &end);
    const int power = unit_power(text + digits + strspn(text + digits, " "));
    if (end == number || *end || power < 0)
        return error_set(err, -EINVAL, "'%s' is not a size: write one such as 65536, 64K or 1MiB",
                         text);
    value *= (double)((uint64_t)1 << (10 * power));
    if (value >= 0x1p63)
        return error_set(err, -ERANGE, "the size '%s' is too large", text);
    if (power == 0 && value != (double)(uint64_t)value)
        return error_set(err, -EINVAL, "'%s' is not a whole number of bytes", text);
    *bytes = (uint64_t)value;
    return 0;
}

int text_parse_number(const char *text, uint64_t min, uint64_t max, uint64_t *value,
                      struct error *err)
{
    guint64 parsed = 0;
    if (!g_ascii_string_to_unsigned(text, 10, min, max, &parsed, NULL))
        return error_set(err, -EINVAL, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64,
                         text, min, max);
    *value = parsed;
    return 0;
}

struct short_text text_size(uint64_t bytes)
{
    struct short_text out;
    double value = (double)bytes;
    int power = 0;
    for (; value >= 1024; power++)
        value /= 1024;
    if (power == 0)
        g_snprintf(out.text, sizeof out.text, "%" PRIu64 " B", bytes);
    else
        g_snprintf(out.text, sizeof out.text, "%.1f %ciB", value, UNITS[power - 1]);
    return out;
}

struct short_text text_duration(uint64_t seconds)
{
    static const struct {
        uint64_t seconds;
        const char *name;
    } units[] = {{86400, "days"}, {3600, "h"}, {60, "min"}, {1, "s"}};
    size_t i = 0;
    while (units[i].seconds > 1 && seconds < 2 * units[i].seconds)
        i++;
    struct short_text out;
    g_snprintf(out.text, sizeof out.text, "%" PRIu64 " %s", seconds / units[i].seconds,
               units[i].name);
    return out;
}

static bool is_showable(gunichar character)
{
    if (!g_unichar_validate(character))
        return false;
    const GUnicodeType type = g_unichar_type(character);
    return type != G_UNICODE_CONTROL && type != G_UNICODE_FORMAT &&
           type != G_UNICODE_LINE_SEPARATOR && type != G_UNICODE_PARAGRAPH_SEPARATOR;
}

char *text_escape(const char *text)
{
    GString *out = g_string_new(NULL);
    while (*text) {
        const gunichar character = g_utf8_get_char_validated(text, -1);
        if (!is_showable(character)) {
            g_string_append_printf(out, "\\x%02x", (unsigned char)*text++);
            continue;
        }
        if (character == '\\')
            g_string_append_c(out, '\\');
        g_string_append_unichar(out, character);
        text += g_unichar_to_utf8(character, NULL);
    }
    return g_string_free(out, FALSE);
}
