/* Groups the last few rows of each length class, longest with longest. An XOR row is as long as its
 * longest member, so such groups cost more than others: they are marked uneven, and dealt again
 * when new leftovers make a better deal possible. */
#include "grouping.h"

enum {
    MOST_LEFTOVERS = 1024,
    MOST_UNEVEN = 96,
    WORTH_SAVING = 8, /* this part of the uneven groups' XOR rows */
};

static gint longest_first(gconstpointer left, gconstpointer right)
{
    const uint32_t a = ((const struct row *)left)->block_length;
    const uint32_t b = ((const struct row *)right)->block_length;
    return (a < b) - (a > b);
}

/* Locked. */
static GArray *take_leftovers(struct upkeep *upkeep)
{
    GArray *hand = hand_new();
    for (struct loose_key key = {0}; hand->len < MOST_LEFTOVERS && loose_seek(upkeep->meta, &key);
         key.file.value++) {
        g_autoptr(GArray) ids = loose_rows(upkeep->meta, &key, MOST_LEFTOVERS);
        for (guint i = 0; i < ids->len; i++)
            hand_take(upkeep, hand, id_at(ids, i));
    }
    return hand;
}

/* The bytes in one column of the XOR rows that dealing these rows would make. */
static uint64_t cost_of_dealing(GArray *hand, unsigned t)
{
    uint64_t cost = 0;
    g_array_sort(hand, longest_first);
    for (guint i = 0; i < hand->len; i += t)
        cost += hand_at(hand, i)->block_length;
    return cost;
}

/* Locked. The short groups, or all the uneven ones if that would save enough. */
static GArray *groups_to_loosen(struct upkeep *upkeep)
{
    const unsigned t = upkeep->code.t;
    g_autoptr(GArray) hand = take_leftovers(upkeep);
    g_autoptr(GArray) uneven = groups_uneven(upkeep->meta, MOST_UNEVEN);
    g_autoptr(GArray) short_ones = g_array_new(FALSE, FALSE, sizeof(row_id));
    if (hand->len == 0)
        return g_steal_pointer(&short_ones);

    uint64_t cost = cost_of_dealing(hand, t);
    for (guint i = 0; i < uneven->len; i++) {
        AUTO(group_release) struct group group = {0};
        if (!group_load(upkeep->meta, id_at(uneven, i), &group))
            continue;
        cost += longest_block(group.rows, group.count);
        if (group.count <= t)
            g_array_append_val(short_ones, g_array_index(uneven, row_id, i));
        for (unsigned r = 0; r + 1 < group.count; r++)
            hand_take(upkeep, hand, group.rows[r].id);
    }
    const bool all =
        uneven->len == MOST_UNEVEN || cost_of_dealing(hand, t) < cost - cost / WORTH_SAVING;
    return all ? g_steal_pointer(&uneven) : g_steal_pointer(&short_ones);
}

bool leftovers_loosen(struct upkeep *upkeep, const struct pass *pass)
{
    meta_lock(upkeep->meta);
    g_autoptr(GArray) groups = groups_to_loosen(upkeep);
    (void)meta_unlock(upkeep->meta, NULL);
    bool any = false;
    for (guint i = 0; i < groups->len; i++)
        any |= dissolve(upkeep, pass, id_at(groups, i));
    return any;
}

bool leftovers_deal(struct job_list *list)
{
    meta_lock(list->upkeep->meta);
    g_autoptr(GArray) hand = take_leftovers(list->upkeep);
    (void)meta_unlock(list->upkeep->meta, NULL);
    g_array_sort(hand, longest_first);
    for (unsigned next = 0; next < hand->len;) {
        if (job_list_is_full(list))
            return false;
        unsigned chosen[MAX_MEMBERS];
        unsigned count = 0;
        while (count < list->roster.code.t && next < hand->len)
            chosen[count++] = next++;
        (void)hand_deal(list, hand, chosen, count);
    }
    return true;
}
