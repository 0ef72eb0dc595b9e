/* Inodes, directory entries and extended attributes as the database holds them. No POSIX rules are
 * applied here. Every function needs the meta lock. Names are any bytes but NUL. */
#pragma once

#include "corefs/meta.h"

#include <time.h>

#define ROOT_INODE ((inode_id){1})

struct inode {
    inode_id id;
    inode_id parent; /* a directory's; for any other, where its new rows look for partners */
    uint32_t mode, uid, gid, links;
    uint64_t device;
    uint64_t size;
    uint64_t mapped; /* bytes of it that lie in extents */
    struct timespec atime, mtime, ctime;
};

bool inode_get(struct meta *meta, inode_id id, struct inode *inode);
/* Gives the inode the next id, unless it has one that COUNTER_LAST_INODE covers. `target` is a
 * symbolic link's, or NULL. */
void inode_add(struct meta *meta, struct inode *inode, const char *target);
void inode_put(struct meta *meta, const struct inode *inode);
/* With its extended attributes. It must have no extents and no names left. */
void inode_remove(struct meta *meta, inode_id id);
/* A symbolic link's target, or NULL. Free it with g_free. */
char *inode_target(struct meta *meta, inode_id id);
/* The first inode without links whose id is above `after`. */
bool inode_next_orphan(struct meta *meta, inode_id after, inode_id *orphan);
/* Adds each of its paths, as strings to free with g_free. */
void inode_paths(struct meta *meta, inode_id id, GPtrArray *paths);
/* Follows no symbolic links. */
bool inode_at_path(struct meta *meta, const char *path, inode_id *id);

struct entry {
    uint64_t cookie; /* above 2, and above that of every earlier entry */
    inode_id inode;
    char name[MAX_NAME_LENGTH + 1];
};

bool entry_get(struct meta *meta, inode_id directory, const char *name, inode_id *inode);
/* An entry that exists keeps its cookie. */
void entry_put(struct meta *meta, inode_id directory, const char *name, inode_id inode);
void entry_remove(struct meta *meta, inode_id directory, const char *name);
/* Up to `room` entries whose cookies are above `after`, in order; returns how many. */
size_t entries_list(struct meta *meta, inode_id directory, uint64_t after, struct entry *entries,
                    size_t room);

/* NULL if there is none. */
GBytes *xattr_get(struct meta *meta, inode_id inode, const char *name);
void xattr_put(struct meta *meta, inode_id inode, const char *name, const void *value, size_t size);
bool xattr_remove(struct meta *meta, inode_id inode, const char *name);
/* The names, each followed by a NUL. */
GBytes *xattr_names(struct meta *meta, inode_id inode);
