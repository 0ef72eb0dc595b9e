/* Keeping ACLs in step with new inodes and new modes. */
#pragma once

#include "state.h"

/* The directory's default ACL, or NULL. */
GBytes *xattrs_default_acl(struct fs *fs, inode_id directory);
/* Gives a new inode, which is held, what follows from that ACL, which may be NULL. */
void xattrs_inherit(struct fs *fs, const struct inode *inode, GBytes *default_acl);
/* Brings the inode's access ACL, if it has one, in line with its mode. */
void xattrs_follow_mode(struct fs *fs, const struct inode *inode);
