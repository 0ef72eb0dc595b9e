/* What a backend says of itself, and the names of its files. No I/O. */
#pragma once

#include "corefs/error.h"
#include "corefs/limits.h"

#include <stdbool.h>
#include <stddef.h>

enum {
    FORMAT_VERSION = 1,
    LABEL_SIZE = 48,
    STAMP_SIZE = 36,
};

struct uuid {
    uint8_t bytes[16];
};

struct uuid_text {
    char text[37];
};

struct uuid uuid_new(void);
bool uuid_same(struct uuid a, struct uuid b);
struct uuid_text uuid_to_text(struct uuid uuid);
bool uuid_from_text(const char *text, struct uuid *uuid);

/* Written once, when a directory becomes a backend. */
struct label {
    struct uuid pool, backend;
};

void label_encode(const struct label *label, uint8_t bytes[LABEL_SIZE]);
/* -EBADMSG when damaged, -EPROTO for another format version. */
int label_decode(const uint8_t *bytes, size_t length, struct label *label, struct error *err);

/* Each time a pool is opened for writing it enters a new epoch. Files and commits are numbered
 * within their epoch, so that no number is used twice, whatever a crash left behind. */
enum {
    EPOCH_SHIFT = 40,
};

static inline uint64_t epoch_of(uint64_t serial)
{
    return serial >> EPOCH_SHIFT;
}

/* Names the writer that last took the backend. */
struct stamp {
    uint64_t epoch;
    uint64_t token;  /* random, to tell two writers of one epoch apart */
    uint64_t commit; /* the pool has come at least this far */
};

void stamp_encode(const struct stamp *stamp, uint8_t bytes[STAMP_SIZE]);
bool stamp_decode(const uint8_t *bytes, size_t length, struct stamp *stamp);

enum file_kind {
    FILE_SEGMENT,
    FILE_LOG,
    FILE_SNAPSHOT,
};

struct file_name {
    enum file_kind kind;
    uint64_t serial;
};

struct file_path {
    char text[40];
};

static inline struct file_name segment_file(segment_id segment)
{
    return (struct file_name){FILE_SEGMENT, segment.value};
}

/* Relative to the backend, such as "segments/0000010000000001". */
struct file_path file_path(struct file_name name);
/* False for any path that file_path does not give. */
bool file_path_parse(const char *path, struct file_name *name);
