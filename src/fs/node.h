/* Inodes as users see them: the database's record under what is still buffered, and the little that
 * is kept in memory while one is held. */
#pragma once

#include "corefs/file_data.h"
#include "state.h"

enum xattr_presence {
    XATTRS_UNKNOWN,
    XATTRS_NONE,
    XATTRS_SOME,
};

/* There is one for each inode in the kernel's cache, so keep it small. */
struct node {
    inode_id id; /* first: it is the key */
    uint64_t holds;
    struct read_stream stream;
    enum xattr_presence xattrs;
    bool nameless;
};

/* NULL unless the inode is held. */
struct node *node_find(struct fs *fs, inode_id id);
struct node *node_hold(struct fs *fs, inode_id id);

/* -ESTALE if there is no such inode. */
int node_load(struct fs *fs, inode_id id, struct inode *inode);
/* The same, and the usual errno for any other kind. A directory must not have been removed. */
int node_load_file(struct fs *fs, inode_id id, struct inode *file);
int node_load_directory(struct fs *fs, inode_id id, struct inode *directory);
/* Saves a loaded inode. Its size may have changed only if nothing is buffered for it. */
void node_save(struct fs *fs, const struct inode *inode);
/* Saves it with the present as its mtime and ctime. */
void node_save_modified(struct fs *fs, struct inode *inode);
/* Applies the atime rule to an inode that is being read. */
void node_accessed(struct fs *fs, struct inode *inode);
void node_describe(const struct inode *inode, struct stat *attributes);

/* Yields. Takes one name from the inode, and removes it if it has no other and is not held. */
void node_drop_name(struct fs *fs, struct inode *inode);
/* Yields. Lets go of every inode. */
void nodes_forget_all(struct fs *fs);
