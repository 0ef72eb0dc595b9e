/* What the parts of --extract share: extract.c walks the tree, extract_data.c copies the bytes of a
 * file, and extract_attributes.c the rest of it. */
#pragma once

#include "answer.h"

struct byte_range {
    uint64_t from, to;
};

struct extraction {
    struct store *store;
    const struct progress *progress;
    struct activity activity;
    int64_t began;
};

/* Tells of progress; -ECANCELED when that says to stop. */
int extraction_advance(struct extraction *extraction, uint64_t bytes, struct error *err);

/* Copies into the empty `fd`. What cannot be read is left a hole, and added to `lost`, a GArray of
 * struct byte_range. */
int extract_data(struct extraction *extraction, const struct inode *file, int fd, GArray *lost,
                 struct error *err);

/* Gives `name` in `directory` the inode's owner, extended attributes, mode and times. `complete`
 * is cleared if the user or the filesystem does not allow one of them. */
int extract_attributes(struct meta *meta, const struct inode *inode, int directory,
                       const char *name, bool *complete, struct error *err);
