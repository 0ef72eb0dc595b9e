/* Lines, plurals and quoting. */
#include "words.h"

#include "corefs/text.h"

#include <inttypes.h>
#include <string.h>

void say(GString *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *line = text_escape(raw);
    g_string_append_printf(out, "%s\n", line);
}

struct phrase counted(uint64_t count, const char *noun)
{
    struct phrase phrase;
    g_snprintf(phrase.text, sizeof phrase.text, "%" PRIu64 " %s%s", count, noun,
               count == 1 ? "" : "s");
    return phrase;
}

char *shell_word(const char *text, const char *stand_in)
{
    static const char plain[] = G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "/._-+:,@";
    g_autofree char *shown = text_escape(text);
    if (strcmp(shown, text) != 0)
        return g_strdup(stand_in);
    if (!text[strspn(text, plain)])
        return g_strdup(text);
    /* Without a backslash, which say() would double. */
    g_autoptr(GString) inner = g_string_new(text);
    g_string_replace(inner, "'", "'\"'\"'", 0);
    return g_strconcat("'", inner->str, "'", NULL);
}
