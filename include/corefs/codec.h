/* Reed-Solomon, XOR and checksums over ISA-L. No I/O. */
#pragma once

#include "corefs/limits.h"

#include <stdbool.h>
#include <stddef.h>

/* Fills blocks k to n - 1 from the first k. */
void rs_encode(unsigned n, unsigned k, size_t length, uint8_t *const blocks[]);

/* Fills the `targets` from exactly k `sources`; both may name data and parity columns alike. */
void rs_decode(unsigned n, unsigned k, size_t length, column_set sources, column_set targets,
               uint8_t *const blocks[]);

/* The XOR of 1 to MAX_ROWS sources of `length` bytes. All are aligned to BLOCK_ALIGN. */
void xor_blocks(uint8_t *target, size_t length, uint8_t *const sources[], unsigned count);

/* CRC32C. `previous` is 0, or the checksum of the bytes that come before these. */
uint32_t checksum(uint32_t previous, const void *data, size_t length);

static inline size_t chunks_in(size_t length)
{
    return (length + CHUNK_SIZE - 1) / CHUNK_SIZE;
}

/* One checksum for each chunk; the last may be short. */
void checksum_chunks(const uint8_t *data, size_t length, uint32_t *sums);
/* Whether every chunk has the checksum given for it. */
bool chunks_match(const uint8_t *data, size_t length, const uint32_t *sums);
