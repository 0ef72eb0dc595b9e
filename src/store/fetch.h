/* Fetches of row data for readers, and the cache through which sequential readers share them. */
#pragma once

#include "state.h"

/* Some of the data blocks of one row, over one range of their length. */
struct window {
    column_set columns;
    uint32_t offset, length;
};

/* A window on its way into memory. Any number of threads may use one. */
struct fetch {
    struct store *store;
    row_id row;
    uint32_t block_length;
    struct window window;
    atomic_uint references;

    pthread_mutex_t turn; /* held by the reader that is waiting for the blocks; guards the rest */
    struct row *rows;     /* the row alone, or its group */
    unsigned count, index;
    struct gather *gather;
    bool finished;
    column_set stuck;
};

/* Locked. Whether some of these blocks will have to be rebuilt, as far as is known. */
bool row_is_degraded(struct store *store, const struct row *row, column_set columns);
/* Locked. With `whole_group`, blocks can be rebuilt down their columns too. */
struct fetch *fetch_new(struct store *store, const struct row *row, struct window window,
                        bool whole_group);
struct fetch *fetch_ref(struct fetch *fetch);
void fetch_unref(struct fetch *fetch);
/* Starts reading, unless another thread has. It does not wait. */
void fetch_start(struct fetch *fetch);
/* Waits, and returns the columns that could not be had. */
column_set fetch_finish(struct fetch *fetch);
/* Adds bytes `from` to `to` of the row's data, which lie in the window and are not stuck. */
void fetch_add_spans(const struct fetch *fetch, uint32_t from, uint32_t to, GArray *spans);

struct row_cache *cache_new(void);
void cache_free(struct row_cache *cache);
/* A new reference to a fetch whose window covers this one, or NULL. It is dropped from the cache
 * once as many bytes have been `taken` as it was expected to serve. */
struct fetch *cache_find(struct row_cache *cache, row_id row, struct window window, uint32_t taken);
/* Whether `bytes` more fit. With `force`, fetches that are still in use give way. */
bool cache_make_room(struct row_cache *cache, size_t bytes, bool force);
void cache_add(struct row_cache *cache, struct fetch *fetch, int64_t expected);
void cache_drop(struct row_cache *cache, const struct fetch *fetch);

static inline size_t window_bytes(struct window window)
{
    return (size_t)columns_count(window.columns) * window.length;
}
