/* The written bytes of one file that will become one row. They are kept in the order of writing,
 * with a list of the pieces of the file that they are, so scattered writes share a row. */
#pragma once

#include "corefs/file_data.h"

struct row_buffer {
    struct buffer *data; /* NULL until it has been grown */
    size_t room;         /* bytes that it may hold before it must grow */
    size_t length;
    GArray *pieces; /* of struct piece; later ones lie over earlier ones */
};

/* Bytes on their way into a file. */
struct incoming {
    uint64_t offset;
    const uint8_t *data;
    size_t length;
};

/* The parts of a range of a file that are newer than what the store holds. */
struct patch {
    uint64_t offset;
    size_t length;
    struct buffer *data; /* as long as the range; NULL while there are no parts */
    GArray *parts;       /* of struct piece: where `data` is valid */
};

void row_buffer_release(struct row_buffer *row);
/* `size` is that of the memory, which is at least `room`. */
void row_buffer_grow(struct row_buffer *row, size_t room, size_t size);
/* Whether it has as many pieces as one row should. */
bool row_buffer_is_crowded(const struct row_buffer *row);

/* Each takes what it can from the start of `bytes`, and returns how much that was. */
size_t row_buffer_overwrite(struct row_buffer *row, const struct incoming *bytes);
size_t row_buffer_append(struct row_buffer *row, const struct incoming *bytes);

/* Lays the row's pieces over the patch. */
void patch_add(struct patch *patch, const struct row_buffer *row);
bool patch_covers_all(struct patch *patch);
/* Lays the patch over a copy of its range. */
void patch_apply(const struct patch *patch, uint8_t *range);
void patch_release(struct patch *patch);
