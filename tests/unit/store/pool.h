/* A pool in the scratch directory, with one file, and the store open on it. */
#pragma once

#include "../scratch.h"
#include "corefs/file_data.h"

#include <criterion/criterion.h>
#include <string.h>
#include <sys/stat.h>

static const inode_id file = {2};
static struct store *store;

static inline void open_pool(void)
{
    const struct store_options options = {.writable = true, .io_deadline_ms = 30 * 1000};
    cr_assert_eq(store_open(in_scratch("pool"), &options, &store, NULL), 0);
}

static inline void make_pool(struct code code, uint32_t block_size)
{
    struct new_backend backends[MAX_COLUMNS] = {0};
    for (unsigned i = 0; i < code.n; i++) {
        backends[i].path = in_scratch((char[]){(char)('a' + i), 0});
        cr_assert_eq(mkdir(backends[i].path, 0700), 0);
    }
    const struct new_pool request = {code, block_size, true, backends, code.n};
    cr_assert_eq(store_create(in_scratch("pool"), &request, NULL), 0);
    open_pool();
    meta_lock(store_meta(store));
    inode_add(store_meta(store), &(struct inode){.mode = S_IFREG, .links = 1}, NULL);
    entry_put(store_meta(store), ROOT_INODE, "file", file);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);
}

/* One row of this byte. */
static inline void put_row(uint64_t offset, uint32_t length, char byte)
{
    struct draft draft = {.file = file, .directory = ROOT_INODE, .length = length};
    draft.data = buffer_new(store_row_buffer_size(store, length));
    memset(draft.data->data, byte, draft.data->size);
    drafts_write(store, (struct draft *[]){&draft}, 1);
    cr_assert_eq(draft.result, 0);
    meta_lock(store_meta(store));
    draft_publish(store, &draft, &(struct piece){.offset = offset, .length = length}, 1);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);
    buffer_unref(draft.data);
}

/* Reads the range, and returns its first byte. */
static inline char read_range(uint64_t offset, size_t length, struct read_stream *stream)
{
    g_autoptr(GArray) spans = spans_new();
    meta_lock(store_meta(store));
    struct file_read *read = file_read_begin(store, file, offset, length, stream);
    cr_assert_eq(meta_unlock(store_meta(store), NULL), 0);
    cr_assert_eq(file_read_finish(read, spans, NULL), 0);
    return (char)g_array_index(spans, struct span, 0).data[0];
}
