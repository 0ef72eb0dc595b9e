/* Gives the space of empty segments back to their backends. */
#include "state.h"

enum {
    SEGMENTS_PER_BACKEND = 64, /* in one step */
};

int remove_segment_files(struct upkeep *upkeep, const GArray *segments, struct error *err)
{
    const int rc = store_commit(upkeep->store, err);
    if (rc == 0)
        store_wait_for_readers(upkeep->store);
    AUTO(io_batch_release) struct io_batch *batch = io_batch_new(upkeep->fleet);
    for (guint i = 0; i < segments->len; i++) {
        const struct segment *segment = &g_array_index(segments, struct segment, i);
        if (rc == 0)
            io_submit(batch, &(struct io_request){.kind = IO_REMOVE,
                                                  .backend = segment->backend,
                                                  .file = segment_file(segment->id)});
        else
            upkeep->inventoried[segment->backend] = 0;
    }
    io_wait(batch);
    upkeep->freed += rc == 0;
    return rc;
}

/* A backend that is away keeps the files until its next inventory finds them. */
int release_step(struct upkeep *upkeep, const struct pass *pass)
{
    g_autoptr(GArray) released = g_array_new(FALSE, FALSE, sizeof(struct segment));
    meta_lock(upkeep->meta);
    const struct roster *roster = store_roster(upkeep->store);
    for (unsigned i = 0; i < roster->count; i++) {
        g_autoptr(GArray) empty =
            segments_empty(upkeep->meta, roster->ids[i], SEGMENTS_PER_BACKEND);
        for (guint j = 0; j < empty->len; j++) {
            const struct segment *segment = &g_array_index(empty, struct segment, j);
            if (!store_seal_idle_segment(upkeep->store, segment))
                continue;
            segment_remove(upkeep->meta, segment->id);
            g_array_append_val(released, *segment);
            upkeep->current->done += segment->size;
        }
    }
    int rc = step_end(upkeep, pass, STEP_IDLE);
    if (rc < 0 || released->len == 0)
        return rc;
    rc = remove_segment_files(upkeep, released, pass->err);
    return rc < 0 ? rc : STEP_WORKED;
}
