#include "corefs/buffer.h"
#include "corefs/limits.h"

#include <criterion/criterion.h>
#include <string.h>

Test(buffer, is_aligned_for_vector_code_and_for_direct_io)
{
    for (size_t size = 1; size < 8 * MIB; size = size * 3 / 2 + 1) {
        struct buffer *odd = buffer_new(size);
        struct buffer *pages = buffer_new(round_up(size, PAGE_BYTES));
        cr_assert_geq(odd->size, size);
        cr_assert_eq((uintptr_t)odd->data % BLOCK_ALIGN, 0);
        cr_assert_eq((uintptr_t)pages->data % PAGE_BYTES, 0);
        buffer_unref(odd);
        buffer_unref(pages);
    }
}

Test(buffer, spans_keep_their_bytes_after_the_owner_lets_go)
{
    g_autoptr(GArray) spans = spans_new();
    struct buffer *buffer = buffer_new(MIB);
    memset(buffer->data, 'a', MIB);
    spans_add(spans, buffer, buffer->data + 5, 2);
    spans_add_zeros(spans, 1);
    buffer_unref(buffer);
    struct buffer *next = buffer_new(MIB);
    memset(next->data, 'b', MIB);

    uint8_t copy[3] = {1, 1, 1};
    spans_copy(spans, copy);
    cr_assert_arr_eq(copy, "aa", 3);
    buffer_unref(next);
}
