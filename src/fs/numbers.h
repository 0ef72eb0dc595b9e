/* Inode numbers, of which none is used twice: not even one whose inode a crash took before its
 * commit, since a file handle may still name it. */
#pragma once

#include "state.h"

/* Yields. Makes sure that there is a number for one numbers_take. */
int numbers_reserve(struct fs *fs);
inode_id numbers_take(struct fs *fs);
/* Gives back the numbers that were not used. No other call may be running. */
void numbers_release(struct fs *fs);
