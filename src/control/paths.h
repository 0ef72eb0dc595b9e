/* Paths as operands. */
#pragma once

#include "corefs/error.h"
#include "corefs/path.h"

#include <limits.h>
#include <stdint.h>

/* The same path from the root, with nothing resolved: it may lead to a disk that hangs. Free it
 * with g_free. */
char *path_from_root(const char *path);

/* Where `path` leads or, if it does not exist yet, its parent. Empty if that does not either. */
int path_follow(const char *path, int64_t patience_ms, char real[PATH_MAX], struct error *err);
