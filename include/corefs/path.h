/* Questions about paths and directories that several layers ask. */
#pragma once

#include <stdbool.h>

/* What follows `directory` in `path`, starting with a slash or empty, or NULL if it lies outside.
 * Both are absolute and canonical. No I/O. */
const char *path_below(const char *path, const char *directory);

/* Whether a directory holds nothing but perhaps lost+found. Returns 0 or a negative errno. */
int path_is_empty(const char *directory, bool *empty);
