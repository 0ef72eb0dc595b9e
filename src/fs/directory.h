/* A name in a directory, and what it stands for. */
#pragma once

#include "state.h"

#define MAX_LINKS ((uint32_t)INT32_MAX)

struct slot {
    struct inode directory;
    const char *name;
    bool taken;
    struct inode inode; /* if taken */
};

/* Fails for a directory that is none and for a name that cannot be; not for one that is free. */
int slot_load(struct fs *fs, inode_id directory, const char *name, struct slot *slot);
/* Whether its inode may lose this name to a call that is meant for a directory, or is not. */
int slot_check_removal(struct fs *fs, const struct slot *slot, bool as_directory);
