/* Holds what was fetched ahead of sequential readers until they have read it. Rows never change,
 * so nothing here goes stale. The kernel's page cache is the place for data that is read twice. */
#include "fetch.h"

#include "corefs/clock.h"

enum {
    CACHE_BYTES = 128 << 20,
    CACHE_ENTRIES = 256,
    ABANDONED_MS = 2000,
};

struct cached {
    struct fetch *fetch;
    int64_t expected;
    int64_t used_at;
};

struct row_cache {
    pthread_mutex_t lock;
    GQueue entries; /* the most recently used first */
    size_t bytes;
};

struct row_cache *cache_new(void)
{
    struct row_cache *cache = g_new0(struct row_cache, 1);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

static void evict(struct row_cache *cache, GList *link)
{
    g_autofree struct cached *entry = link->data;
    g_queue_delete_link(&cache->entries, link);
    cache->bytes -= window_bytes(entry->fetch->window);
    fetch_unref(entry->fetch);
}

void cache_free(struct row_cache *cache)
{
    while (cache->entries.head)
        evict(cache, cache->entries.head);
    pthread_mutex_destroy(&cache->lock);
    g_free(cache);
}

static bool covers(const struct fetch *fetch, row_id row, struct window window)
{
    return fetch->row.value == row.value && (window.columns & ~fetch->window.columns) == 0 &&
           window.offset >= fetch->window.offset &&
           window.offset + window.length <= fetch->window.offset + fetch->window.length;
}

struct fetch *cache_find(struct row_cache *cache, row_id row, struct window window, uint32_t taken)
{
    pthread_mutex_lock(&cache->lock);
    GList *link = cache->entries.head;
    while (link && !covers(((const struct cached *)link->data)->fetch, row, window))
        link = link->next;
    struct fetch *found = NULL;
    if (link) {
        struct cached *entry = link->data;
        found = fetch_ref(entry->fetch);
        entry->used_at = clock_ms();
        entry->expected -= taken;
        g_queue_unlink(&cache->entries, link);
        g_queue_push_head_link(&cache->entries, link);
        if (entry->expected <= 0)
            evict(cache, link);
    }
    pthread_mutex_unlock(&cache->lock);
    return found;
}

static bool fits(const struct row_cache *cache, size_t bytes)
{
    return cache->bytes + bytes <= CACHE_BYTES && cache->entries.length < CACHE_ENTRIES;
}

bool cache_make_room(struct row_cache *cache, size_t bytes, bool force)
{
    pthread_mutex_lock(&cache->lock);
    for (const struct cached *oldest; (oldest = g_queue_peek_tail(&cache->entries));) {
        if (fits(cache, bytes) || (!force && clock_ms() < oldest->used_at + ABANDONED_MS))
            break;
        evict(cache, cache->entries.tail);
    }
    const bool room = fits(cache, bytes);
    pthread_mutex_unlock(&cache->lock);
    return room;
}

void cache_add(struct row_cache *cache, struct fetch *fetch, int64_t expected)
{
    if (expected <= 0)
        return;
    struct cached *entry = g_new(struct cached, 1);
    *entry = (struct cached){fetch_ref(fetch), expected, clock_ms()};
    pthread_mutex_lock(&cache->lock);
    g_queue_push_head(&cache->entries, entry);
    cache->bytes += window_bytes(fetch->window);
    pthread_mutex_unlock(&cache->lock);
}

void cache_drop(struct row_cache *cache, const struct fetch *fetch)
{
    pthread_mutex_lock(&cache->lock);
    GList *link = cache->entries.head;
    while (link && ((const struct cached *)link->data)->fetch != fetch)
        link = link->next;
    if (link)
        evict(cache, link);
    pthread_mutex_unlock(&cache->lock);
}
