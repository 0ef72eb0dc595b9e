/* CRC32C, of any bytes and of each chunk of a block. */
#include "corefs/codec.h"

#include <glib.h>
#include <isa-l/crc.h>

uint32_t checksum(uint32_t previous, const void *data, size_t length)
{
    /* ISA-L only reads the bytes, but does not declare them const. It inverts nothing, and without
     * the inversions any run of zeros would sum to 0. */
    const union {
        const void *given;
        unsigned char *taken;
    } bytes = {data};
    uint32_t sum = ~previous;
    for (size_t done = 0; done < length; done += GIB)
        sum = crc32_iscsi(bytes.taken + done, (int)MIN(length - done, GIB), sum);
    return ~sum;
}

void checksum_chunks(const uint8_t *data, size_t length, uint32_t *sums)
{
    for (size_t at = 0; at < length; at += CHUNK_SIZE)
        *sums++ = checksum(0, data + at, MIN(length - at, CHUNK_SIZE));
}

bool chunks_match(const uint8_t *data, size_t length, const uint32_t *sums)
{
    for (size_t at = 0; at < length; at += CHUNK_SIZE)
        if (*sums++ != checksum(0, data + at, MIN(length - at, CHUNK_SIZE)))
            return false;
    return true;
}
