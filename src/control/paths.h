/* Paths as operands. */
#pragma once

#include "corefs/path.h"

/* The same path from the root, with nothing resolved: it may lead to a disk that hangs. Free it
 * with g_free. */
char *path_from_root(const char *path);

/* Whether `path`, which need not exist yet, leads into the canonical `directory`. */
bool path_leads_into(const char *path, const char *directory);
