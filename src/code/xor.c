/* XOR parity down a column. */
#include "corefs/codec.h"

#include <glib.h>
#include <isa-l/raid.h>
#include <string.h>

/* xor_gen's stores bypass the cache, and on x86 only a fence orders them for other threads. */
static void fence_stores(void)
{
#ifdef __SSE__
    __builtin_ia32_sfence();
#endif
}

void xor_blocks(uint8_t *target, size_t length, uint8_t *const sources[], unsigned count)
{
    if (count == 1) {
        memcpy(target, sources[0], length);
        return;
    }
    void *vectors[MAX_ROWS + 1];
    for (unsigned i = 0; i < count; i++)
        vectors[i] = sources[i];
    vectors[count] = target;
    if (xor_gen((int)count + 1, (int)length, vectors) != 0)
        g_error("cannot XOR %u blocks of %zu bytes", count, length);
    fence_stores();
}
