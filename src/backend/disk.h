/* Plain calls on a backend's directory, given as the descriptor `root`. Any of them may hang. They
 * return a negative errno on failure. */
#pragma once

#include "corefs/backend.h"

#define LABEL_FILE "corefs.label"
#define STAMP_FILE "corefs.stamp"
#define RESERVE_FILE "corefs.reserve"

void close_descriptor(
    const int *fd); /* for AUTO; only for descriptors that hold no unsynced data */

/* Whether a call failed for want of room, on the disk or in a quota. */
bool disk_is_full(int rc);

int disk_open_root(const char *path);
int disk_read(int fd, uint8_t *data, size_t length, uint64_t offset);
int disk_write(int fd, const uint8_t *data, size_t length, uint64_t offset);
/* Overwrites the start of a small file and makes it durable. */
int disk_put(int root, const char *name, const uint8_t *data, size_t length);

/* -ENOENT when there is none. */
int disk_read_label(int root, struct label *label, struct error *err);
bool disk_read_stamp(int root, struct stamp *stamp);
int disk_write_stamp(int root, const struct stamp *stamp);

const char *disk_folder(enum file_kind kind);
int disk_make_folder(int root, enum file_kind kind);
int disk_sync_folder(int root, const char *folder);
/* Adds a struct file_entry for each file of ours in the folder of `kind`, in order of serial. */
int disk_list(int root, enum file_kind kind, GArray *entries);

/* The reserve is a file that gives way when the disk is full, so that a deletion can be logged. */
int disk_keep_reserve(int root);
bool disk_spend_reserve(int root);

struct disk_facts {
    uint64_t device, inode;
    uint64_t size, free;
    bool read_only;
    bool defers_errors; /* a write may report the failure of an earlier one, in place of the sync */
};

int disk_measure(int root, struct disk_facts *facts);

/* directory.c */
int disk_unlabel(int root);
