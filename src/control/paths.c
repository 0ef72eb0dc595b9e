/* Makes operands absolute, and finds where they lead. */
#include "paths.h"

#include "corefs/errand.h"
#include "corefs/text.h"

#include <glib.h>
#include <stdlib.h>

char *path_from_root(const char *path)
{
    if (g_path_is_absolute(path))
        return g_strdup(path);
    g_autofree char *here = g_get_current_dir();
    return g_build_filename(here, path, NULL);
}

static void resolve_in_place(void *path)
{
    g_autofree char *given = g_strdup(path);
    g_autofree char *tidy = g_canonicalize_filename(given, "/");
    g_autofree char *parent = g_path_get_dirname(tidy);
    if (!realpath(given, path) && !realpath(parent, path))
        *(char *)path = '\0';
}

int path_follow(const char *path, int64_t patience_ms, char real[PATH_MAX], struct error *err)
{
    g_strlcpy(real, path, PATH_MAX);
    if (!errand_run(resolve_in_place, real, PATH_MAX, patience_ms))
        return error_set(err, -ETIMEDOUT, "%s: it has not answered for %s", path,
                         text_duration((uint64_t)patience_ms / 1000).text);
    return 0;
}
