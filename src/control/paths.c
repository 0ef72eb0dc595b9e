/* Makes operands absolute, and finds where they lead. */
#include "paths.h"

#include <glib.h>
#include <limits.h>
#include <stdlib.h>

char *path_from_root(const char *path)
{
    if (g_path_is_absolute(path))
        return g_strdup(path);
    g_autofree char *here = g_get_current_dir();
    return g_build_filename(here, path, NULL);
}

bool path_leads_into(const char *path, const char *directory)
{
    char real[PATH_MAX];
    g_autofree char *tidy = g_canonicalize_filename(path, "/");
    g_autofree char *parent = g_path_get_dirname(tidy);
    return (realpath(path, real) || realpath(parent, real)) && path_below(real, directory);
}
