/* Counted buffers. Large ones are mapped and kept for reuse: fresh pages cost more to fault in than
 * to fill, and malloc would hold on to them for each thread. */
#include "corefs/buffer.h"

#include "corefs/limits.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    LARGE = 128 << 10,
    SPARE_BYTES = 96 << 20,
    ZEROS_SIZE = 1 << 20,
};

static struct {
    pthread_mutex_t lock;
    GQueue buffers; /* the most recently used first */
    size_t bytes;
} spare = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Sizes come in four steps for each power of two, so that spares fit often and waste little. */
static size_t size_class(size_t size)
{
    return round_up(size, (uint64_t)1 << (g_bit_storage(size - 1) - 3));
}

static struct buffer *take_spare(size_t size)
{
    struct buffer *found = NULL;
    pthread_mutex_lock(&spare.lock);
    for (GList *link = spare.buffers.head; link; link = link->next) {
        if (((struct buffer *)link->data)->size == size) {
            found = link->data;
            spare.bytes -= size;
            g_queue_delete_link(&spare.buffers, link);
            break;
        }
    }
    pthread_mutex_unlock(&spare.lock);
    return found;
}

static void keep_spare(struct buffer *buffer)
{
    pthread_mutex_lock(&spare.lock);
    g_queue_push_head(&spare.buffers, buffer);
    spare.bytes += buffer->size;
    while (spare.bytes > SPARE_BYTES) {
        struct buffer *oldest = g_queue_pop_tail(&spare.buffers);
        spare.bytes -= oldest->size;
        munmap(oldest->data, oldest->size);
        g_free(oldest);
    }
    pthread_mutex_unlock(&spare.lock);
}

static uint8_t *allocate(size_t size)
{
    void *data = NULL;
    if (size >= LARGE) {
        data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (data != MAP_FAILED) {
            (void)madvise(data, size, MADV_HUGEPAGE);
            return data;
        }
    } else if (posix_memalign(&data, size % PAGE_BYTES ? BLOCK_ALIGN : PAGE_BYTES, size) == 0) {
        return data;
    }
    g_error("out of memory for a buffer of %zu bytes", size);
}

struct buffer *buffer_new(size_t size)
{
    size = size >= LARGE ? size_class(size) : MAX(size, 1);
    struct buffer *buffer = size >= LARGE ? take_spare(size) : NULL;
    if (!buffer) {
        buffer = g_new(struct buffer, 1);
        buffer->data = allocate(size);
        buffer->size = size;
    }
    atomic_init(&buffer->references, 1);
    return buffer;
}

struct buffer *buffer_ref(struct buffer *buffer)
{
    atomic_fetch_add(&buffer->references, 1);
    return buffer;
}

void buffer_unref(struct buffer *buffer)
{
    if (!buffer || atomic_fetch_sub(&buffer->references, 1) > 1)
        return;
    if (buffer->size >= LARGE) {
        keep_spare(buffer);
    } else {
        free(buffer->data);
        g_free(buffer);
    }
}

void buffer_release(struct buffer **buffer)
{
    buffer_unref(*buffer);
    *buffer = NULL;
}

static void span_clear(void *span)
{
    buffer_unref(((struct span *)span)->buffer);
}

GArray *spans_new(void)
{
    GArray *spans = g_array_new(FALSE, FALSE, sizeof(struct span));
    g_array_set_clear_func(spans, span_clear);
    return spans;
}

void spans_add(GArray *spans, struct buffer *buffer, uint8_t *data, size_t length)
{
    struct span span = {.buffer = buffer ? buffer_ref(buffer) : NULL, .length = length};
    span.data = data;
    g_array_append_val(spans, span);
}

void spans_add_zeros(GArray *spans, size_t length)
{
    static uint8_t zeros[ZEROS_SIZE];
    for (size_t done = 0; done < length; done += ZEROS_SIZE)
        spans_add(spans, NULL, zeros, MIN(length - done, ZEROS_SIZE));
}

void spans_copy(const GArray *spans, uint8_t *to)
{
    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = &g_array_index(spans, struct span, i);
        memcpy(to, span->data, span->length);
        to += span->length;
    }
}
