/* Inode numbers, of which none is used twice: not even one whose inode a crash took before its
 * commit, since a file handle may still name it. */
#pragma once

#include "state.h"

/* Yields. Makes sure that there is a number for one numbers_add_inode. */
int numbers_reserve(struct fs *fs);
/* As inode_add. */
void numbers_add_inode(struct fs *fs, struct inode *inode, const char *target);
/* Gives back the numbers that were not used. No other call may be running. */
void numbers_release(struct fs *fs);
