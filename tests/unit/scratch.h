/* A directory for one test, for its .init and .fini. */
#pragma once

#include <ftw.h>
#include <glib.h>
#include <stdio.h>

static char *scratch;

static inline int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *at)
{
    (void)facts;
    (void)kind;
    (void)at;
    return remove(path);
}

static inline void scratch_remove(void)
{
    (void)nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    g_clear_pointer(&scratch, g_free);
}

static inline void scratch_make(void)
{
    scratch = g_dir_make_tmp("corefs-unit-XXXXXX", NULL);
}

/* Good until the test ends. */
static inline const char *in_scratch(const char *name)
{
    g_autofree char *path = g_build_filename(scratch, name, NULL);
    return g_intern_string(path);
}
