/* Rewrites untidy parts of files. Their bytes are read as a user would read them, and the new row
 * replaces them only if nobody has changed that range meanwhile. */
#include "tidy.h"

/* One piece for each stretch of extents without a hole. */
static GArray *pieces_of(const struct run *run)
{
    GArray *pieces = g_array_new(FALSE, FALSE, sizeof(struct piece));
    uint32_t at = 0;
    for (guint i = 0; i < run->extents->len; i++) {
        const struct piece piece = {extent_at(run->extents, i)->offset, at,
                                    extent_at(run->extents, i)->length};
        if (i > 0 && touches_next(run->extents, i - 1))
            g_array_index(pieces, struct piece, pieces->len - 1).length += piece.length;
        else
            g_array_append_val(pieces, piece);
        at += piece.length;
    }
    return pieces;
}

/* Locked. Rows are never reused, so the same extents mean the same bytes. */
static bool is_unchanged(struct meta *meta, const struct run *run)
{
    const struct extent *first = extent_at(run->extents, 0);
    const uint64_t end = end_of(run->extents);
    g_autoptr(GArray) now =
        extents_in(meta, first->inode, first->offset, end, run->extents->len + 1);
    bool same = now->len == run->extents->len;
    for (guint i = 0; same && i < now->len; i++) {
        const struct extent is = extent_clip(extent_at(now, i), first->offset, end);
        const struct extent *was = extent_at(run->extents, i);
        same = is.offset == was->offset && is.length == was->length &&
               is.row.value == was->row.value && is.at == was->at;
    }
    return same;
}

static bool read_run(struct upkeep *upkeep, struct run *run)
{
    g_autoptr(GArray) pieces = pieces_of(run);
    g_autoptr(GPtrArray) reads = g_ptr_array_new();
    struct inode inode = {0};
    meta_lock(upkeep->meta);
    bool good = is_unchanged(upkeep->meta, run) &&
                inode_get(upkeep->meta, extent_at(run->extents, 0)->inode, &inode);
    for (guint i = 0; good && i < pieces->len; i++) {
        const struct piece *piece = &g_array_index(pieces, struct piece, i);
        g_ptr_array_add(
            reads, file_read_begin(upkeep->store, inode.id, piece->offset, piece->length, NULL));
    }
    (void)meta_unlock(upkeep->meta, NULL);

    run->draft = (struct draft){
        .file = inode.id,
        .directory = inode.parent,
        .data = buffer_new(store_row_buffer_size(upkeep->store, run->bytes)),
        .length = run->bytes,
        .rewrite = true,
    };
    for (guint i = 0; i < reads->len; i++) {
        g_autoptr(GArray) spans = spans_new();
        good &= file_read_finish(reads->pdata[i], spans, NULL) == 0;
        if (good)
            spans_copy(spans, run->draft.data->data + g_array_index(pieces, struct piece, i).at);
    }
    return good;
}

/* Locked. Returns the failure of its write, if any. */
static int publish_run(struct upkeep *upkeep, struct run *run)
{
    const struct extent *first = extent_at(run->extents, 0);
    if (run->draft.result < 0) {
        untidy_add(upkeep->meta,
                   &(struct untidy){first->inode, first->offset, end_of(run->extents)});
        return run->draft.result;
    }
    g_autoptr(GArray) pieces = pieces_of(run);
    const bool unchanged = is_unchanged(upkeep->meta, run);
    draft_publish(upkeep->store, &run->draft, &g_array_index(pieces, struct piece, 0),
                  unchanged ? pieces->len : 0);
    upkeep->loosened += unchanged;
    upkeep->current->done += run->bytes;
    upkeep->bytes += run->bytes + run->bytes * upkeep->code.n / upkeep->code.k;
    return 0;
}

/* Locked. The data that could be written with all of its parity now. */
static uint64_t room_for_rewrites(struct upkeep *upkeep)
{
    const struct roster *roster = store_fresh_roster(upkeep->store);
    if (roster->writable_columns < roster->code.n || store_write_problem(upkeep->store))
        return 0;
    struct ring ring;
    ring_choose(roster, meta_settings(upkeep->meta)->block_size, &ring);
    uint64_t least = UINT32_MAX;
    for (unsigned i = 0; i < ring.length; i++)
        least = MIN(least, roster->members[ring.ids[i]].spare);
    return round_down(least, PAGE_BYTES) * roster->code.k;
}

int tidy_step(struct upkeep *upkeep, const struct pass *pass)
{
    g_autoptr(GPtrArray) runs = g_ptr_array_new_with_free_func(run_free);
    meta_lock(upkeep->meta);
    const uint64_t room = untidy_exists(upkeep->meta) ? room_for_rewrites(upkeep) : 0;
    upkeep->tidying &= room > 0;
    if (room == 0)
        return step_end(upkeep, pass, STEP_IDLE);
    if (!upkeep->tidying) {
        upkeep->tidy_file.value = upkeep->tidy_offset = 0;
        if (untidy_add_worn_rows(upkeep->meta))
            return step_end(upkeep, pass, STEP_WORKED);
    }
    find_runs(upkeep, pass, room, runs);
    int rc = step_end(upkeep, pass, upkeep->tidying ? STEP_WORKED : STEP_ENDED);

    struct draft *drafts[DRAFTS_PER_STEP];
    for (guint i = 0; rc >= 0 && i < runs->len;) {
        struct run *run = runs->pdata[i];
        if (read_run(upkeep, run))
            drafts[i++] = &run->draft;
        else
            g_ptr_array_remove_index(runs, i);
    }
    if (rc < 0 || runs->len == 0)
        return rc;
    drafts_write(upkeep->store, drafts, runs->len);
    meta_lock(upkeep->meta);
    for (guint i = 0; i < runs->len; i++) {
        const int failure = publish_run(upkeep, runs->pdata[i]);
        if (failure < 0)
            rc = error_sys(pass->err, failure, "write a row");
    }
    return step_end(upkeep, pass, rc);
}
