/* Compares paths, and looks into directories. */
#include "corefs/path.h"

#include "corefs/error.h"

#include <dirent.h>
#include <string.h>

const char *path_below(const char *path, const char *directory)
{
    const size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
    if (strncmp(path, directory, length) != 0)
        return NULL;
    return path[length] == '/' || !path[length] ? path + length : NULL;
}

static bool is_always_there(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || strcmp(name, "lost+found") == 0;
}

int path_is_empty(const char *directory, bool *empty)
{
    DIR *listing = opendir(directory);
    if (!listing)
        return last_errno();
    errno = 0;
    const struct dirent *entry = readdir(listing);
    while (entry && is_always_there(entry->d_name))
        entry = readdir(listing);
    const int rc = entry ? 0 : -errno;
    if (rc == 0)
        *empty = !entry;
    closedir(listing);
    return rc;
}
