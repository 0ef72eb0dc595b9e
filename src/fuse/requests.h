/* Turning FUSE requests into calls on the filesystem, and their results into replies. */
#pragma once

#include "corefs/fs.h"
#include "libfuse.h"

/* How long the kernel may trust what it was told. Every change passes through it, so only it can
 * make its cache stale, and it knows when it does. */
#define CACHE_SECONDS 86400.0

/* A session's user data. */
struct served {
    struct fs *fs;
    unsigned max_read;
    atomic_uint refusals; /* of mapped pages */
};

struct fuse_lowlevel_ops request_handlers(void);

/* Each fills in its share of the handlers. */
void handle_names(struct fuse_lowlevel_ops *handlers);
void handle_listings(struct fuse_lowlevel_ops *handlers);
void handle_inodes(struct fuse_lowlevel_ops *handlers);
void handle_data(struct fuse_lowlevel_ops *handlers);

static inline inode_id id_of(fuse_ino_t inode)
{
    return (inode_id){inode};
}

struct fs *fs_of(fuse_req_t request);
/* Without supplementary groups. */
struct caller caller_of(fuse_req_t request);
/* How long the kernel may keep these attributes. */
double attribute_seconds(const struct stat *attributes);
struct fuse_entry_param entry_for(const struct stat *attributes);
/* `rc` is 0 or a negative errno. */
void reply_status(fuse_req_t request, int rc);
