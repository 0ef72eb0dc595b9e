/* Counted byte buffers. A request to a hung backend keeps its buffer alive after the caller has
 * given up on it. One of whole pages is page-aligned, any other 64-byte aligned. */
#pragma once

#include <glib.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct buffer {
    uint8_t *data; /* not cleared */
    size_t size;   /* at least what was asked for */
    atomic_uint references;
};

struct buffer *buffer_new(size_t size);
struct buffer *buffer_ref(struct buffer *buffer);
void buffer_unref(struct buffer *buffer); /* takes NULL */

/* For AUTO. */
void buffer_release(struct buffer **buffer);

/* Bytes within a buffer. */
struct span {
    struct buffer *buffer;
    uint8_t *data;
    size_t length;
};

/* A GArray of struct span that holds a reference to each buffer. */
GArray *spans_new(void);
void spans_add(GArray *spans, struct buffer *buffer, uint8_t *data, size_t length);
/* Adds zeros, which are shared and must not be written to. */
void spans_add_zeros(GArray *spans, size_t length);
/* Copies all the bytes, in order, to `to`. */
void spans_copy(const GArray *spans, uint8_t *to);
