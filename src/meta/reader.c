/* Reads records from a log or a snapshot on one backend, through a window of the file. */
#include "copies.h"

enum {
    WINDOW_BYTES = 512 << 10,
};

void reader_release(struct reader *reader)
{
    buffer_release(&reader->window.buffer);
    reader->window.length = 0;
}

static bool fill(struct reader *reader, uint64_t offset, size_t length)
{
    reader_release(reader);
    struct buffer *buffer = buffer_new(length);
    reader->window = (struct span){buffer, buffer->data, length};
    reader->window_at = offset;
    const struct io_request request = {.kind = IO_READ,
                                       .backend = reader->backend,
                                       .file = reader->file.name,
                                       .offset = offset,
                                       .span = reader->window};
    if (io_run(reader->fleet, &request) == 0)
        return true;
    reader_release(reader);
    return false;
}

/* A bad sector further on in the window must not cost the bytes that were asked for. */
static const uint8_t *view(struct reader *reader, uint64_t offset, size_t length)
{
    if (offset + length > reader->file.size)
        return NULL;
    const size_t wide = MIN(MAX(length, WINDOW_BYTES), reader->file.size - offset);
    if ((offset < reader->window_at ||
         offset + length > reader->window_at + reader->window.length) &&
        !fill(reader, offset, wide) && (wide == length || !fill(reader, offset, length)))
        return NULL;
    return reader->window.data + (offset - reader->window_at);
}

const uint8_t *reader_get(struct reader *reader, uint64_t offset, struct record *record)
{
    const uint8_t *bytes = view(reader, offset, PAGE_BYTES);
    if (!bytes || !record_parse(bytes, PAGE_BYTES, record) ||
        !uuid_same(record->pool, reader->pool))
        return NULL;
    bytes = view(reader, offset, record->size);
    return bytes && record_is_whole(record, bytes, record->size) ? bytes : NULL;
}

const uint8_t *reader_find(struct reader *reader, uint64_t *offset, struct record *record)
{
    for (; *offset < reader->file.size; *offset += PAGE_BYTES) {
        const uint8_t *bytes = reader_get(reader, *offset, record);
        if (bytes)
            return bytes;
    }
    return NULL;
}
