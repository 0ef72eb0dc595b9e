/* Writes that have been accepted and are not in the store yet. All but the first two functions need
 * the meta lock; "yields" is as in state.h. */
#pragma once

#include "corefs/upkeep.h"
#include "row_buffer.h"

struct writeback;

struct writeback *writeback_new(struct store *store, struct upkeep *upkeep);
/* Drops what has not been flushed. */
void writeback_free(struct writeback *writeback);

/* The room in the store that all of it will take. */
uint64_t writeback_bytes(const struct writeback *writeback);
/* Why some of it could not be stored, or 0. */
int writeback_error(const struct writeback *writeback);

/* Takes some of the bytes, which are not none, for a regular file, and returns how many. When
 * memory is short it yields instead, and returns 0. */
size_t writeback_take(struct writeback *writeback, const struct inode *file,
                      const struct incoming *bytes);
/* Fills in the patch with what is buffered for its range. */
void writeback_read(struct writeback *writeback, inode_id file, struct patch *patch);
/* Throws away all that is buffered for the file. */
void writeback_drop(struct writeback *writeback, inode_id file);

/* Turns the database's record of an inode into what users see. */
void writeback_overlay(struct writeback *writeback, struct inode *inode);
/* The reverse: keeps back the size and the mtime, to be published with the data. */
void writeback_withhold(struct writeback *writeback, struct inode *inode);

/* A hint that the file is about to be flushed and committed. */
void writeback_expect_sync(struct writeback *writeback, inode_id file);
/* These yield, and hand to the store what was buffered when they were called: for one file; for
 * all files; for the inode, or all files if it is a directory. */
int writeback_flush(struct writeback *writeback, inode_id file);
int writeback_flush_all(struct writeback *writeback);
int writeback_flush_under(struct writeback *writeback, const struct inode *inode);
/* Yields. Flushes until nothing is buffered for the file. */
int writeback_drain(struct writeback *writeback, inode_id file);
