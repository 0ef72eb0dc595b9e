/* Makes paths absolute, and compares them. */
#include "paths.h"

#include <glib.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

char *path_from_root(const char *path)
{
    if (g_path_is_absolute(path))
        return g_strdup(path);
    g_autofree char *here = g_get_current_dir();
    return g_build_filename(here, path, NULL);
}

const char *path_below(const char *path, const char *directory)
{
    if (!g_str_has_prefix(path, directory))
        return NULL;
    const char *rest = path + strlen(directory);
    return *rest == '/' || !*rest ? rest : NULL;
}

bool path_leads_into(const char *path, const char *directory)
{
    char real[PATH_MAX];
    g_autofree char *tidy = g_canonicalize_filename(path, "/");
    g_autofree char *parent = g_path_get_dirname(tidy);
    return (realpath(path, real) || realpath(parent, real)) && path_below(real, directory);
}
