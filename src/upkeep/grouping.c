/* Grouping: finds partners for loose rows. It looks first among different files of one directory;
 * once writing has stopped, among any rows of the directory, then of the length class, and last of
 * any length. Among possible partners it prefers those that fit without being moved. */
#include "grouping.h"

enum {
    HAND_ROWS = 384,
    ROWS_PER_FILE = 24, /* so that a hand holds at least t files */
    HANDS_PER_STEP = 256,
    FIT_TRIES = 48,
};

static bool in_one_scope(enum scope scope, const struct loose_key *a, const struct loose_key *b)
{
    return a->length_class == b->length_class &&
           (scope == SCOPE_CLASS || a->directory.value == b->directory.value);
}

/* Locked. Lists rows from the key on, as far as the scope reaches, and moves the key past them.
 * `whole` says that the scope has no others. Returns how many files they belong to. */
static unsigned list_rows(struct meta *meta, enum scope scope, struct loose_key *key, GArray *ids,
                          bool *whole)
{
    const struct loose_key first = *key;
    const size_t each = scope == SCOPE_FILES ? ROWS_PER_FILE : HAND_ROWS;
    unsigned files = 0;
    *whole = true;
    do {
        if (ids->len >= HAND_ROWS) {
            *whole = false;
            break;
        }
        g_autoptr(GArray) rows = loose_rows(meta, key, each);
        g_array_append_vals(ids, rows->data, rows->len);
        *whole &= rows->len < each;
        files++;
        key->file.value++;
    } while (loose_seek(meta, key) && in_one_scope(scope, &first, key));
    return files;
}

struct dealing {
    struct job_list *list;
    GArray *hand;
    enum scope scope;
    unsigned chosen[MAX_MEMBERS], count;
    struct layout layout;
};

static bool is_eligible(const struct dealing *dealing, unsigned index)
{
    const struct row *row = hand_at(dealing->hand, index);
    for (unsigned i = 0; i < dealing->count; i++)
        if (dealing->chosen[i] == index ||
            (dealing->scope == SCOPE_FILES &&
             hand_at(dealing->hand, dealing->chosen[i])->file.value == row->file.value))
            return false;
    return row->sums != NULL;
}

static void lay(struct dealing *dealing, unsigned index)
{
    const struct row *row = hand_at(dealing->hand, index);
    for (unsigned c = 0; c < row->n; c++)
        dealing->layout.home[dealing->count][c] = row->blocks[c].backend;
    dealing->layout.matrix = (struct matrix){.n = row->n, .k = row->k, .rows = dealing->count + 1};
}

static bool choose_partner(struct dealing *dealing)
{
    struct job_list *list = dealing->list;
    const int tolerance = job_list_ring(list, BLOCK_ALIGN)->tolerance;
    unsigned best = dealing->hand->len;
    unsigned tries = 0;
    for (unsigned i = dealing->count ? dealing->chosen[0] : 0;
         i < dealing->hand->len && tries < FIT_TRIES; i++) {
        if (!is_eligible(dealing, i))
            continue;
        best = tries++ == 0 ? i : best;
        lay(dealing, i);
        if (dealing->count == 0 || layout_is_sound(&list->roster, &dealing->layout, tolerance)) {
            best = i;
            break;
        }
    }
    if (best == dealing->hand->len)
        return false;
    lay(dealing, best);
    dealing->chosen[dealing->count++] = best;
    return true;
}

/* Returns how many groups it made. */
static unsigned deal_full_groups(struct job_list *list, GArray *hand, enum scope scope)
{
    unsigned made = 0;
    while (!job_list_is_full(list)) {
        struct dealing dealing = {.list = list, .hand = hand, .scope = scope};
        while (dealing.count < list->roster.code.t)
            if (!choose_partner(&dealing))
                return made;
        made += hand_deal(list, hand, dealing.chosen, dealing.count);
    }
    return made;
}

/* Locked, but gives up the lock. Returns false if the same key must be looked at again, once the
 * jobs have run. */
static bool deal_hand(struct upkeep *upkeep, struct job_list *list, struct loose_key *next)
{
    struct grouping_state *state = &upkeep->grouping;
    g_autoptr(GArray) ids = g_array_new(FALSE, FALSE, sizeof(row_id));
    bool whole = false;
    *next = state->key;
    const unsigned files = list_rows(upkeep->meta, state->scope, next, ids, &whole);
    if ((state->scope == SCOPE_FILES ? files : ids->len) < upkeep->code.t)
        return true;
    g_autoptr(GArray) hand = hand_new();
    for (guint i = 0; i < ids->len; i++)
        hand_take(upkeep, hand, id_at(ids, i));
    (void)meta_unlock(upkeep->meta, NULL);
    const unsigned made = deal_full_groups(list, hand, state->scope);
    meta_lock(upkeep->meta);
    return made == 0 || (whole && !job_list_is_full(list));
}

static void enter_scope(struct grouping_state *state, enum scope scope)
{
    state->scope = scope;
    state->key = (struct loose_key){0};
}

/* Locked, but gives up the lock. `next` is where to go on if the jobs achieve nothing. */
static void plan_scope(struct upkeep *upkeep, struct job_list *list, struct loose_key *next)
{
    struct grouping_state *state = &upkeep->grouping;
    for (unsigned hands = 0; hands < HANDS_PER_STEP && !job_list_is_full(list); hands++) {
        if (!loose_seek(upkeep->meta, &state->key)) {
            state->sweep.running = list->pass->quiet;
            enter_scope(state, state->scope + 1);
            *next = state->key;
            return;
        }
        if (!deal_hand(upkeep, list, next))
            return;
        state->key = *next;
    }
}

/* Groups are dealt again only when there are new rows, or this could go on for ever. */
static void plan_leftovers(struct upkeep *upkeep, struct job_list *list)
{
    struct grouping_state *state = &upkeep->grouping;
    const uint64_t news = upkeep->loosened + (uint64_t)store_last_use(upkeep->store).write;
    const bool fresh = state->redealt != news && !state->has_redealt;
    state->has_redealt = true;
    state->redealt = fresh ? news : state->redealt;
    if (fresh && leftovers_loosen(upkeep, list->pass))
        enter_scope(state, SCOPE_FILES);
    else
        state->sweep.running = !leftovers_deal(list);
}

int grouping_step(struct upkeep *upkeep, const struct pass *pass)
{
    struct grouping_state *state = &upkeep->grouping;
    meta_lock(upkeep->meta);
    const uint64_t loose = meta_counter(upkeep->meta, COUNTER_LOOSE_ROWS);
    if (upkeep->code.t == 0 || loose == 0 || store_write_problem(upkeep->store)) {
        state->sweep = (struct sweep){0};
        return step_end(upkeep, pass, STEP_IDLE);
    }
    if (state->sweep.running && state->scope != SCOPE_FILES && !pass->quiet)
        state->sweep = (struct sweep){0};
    if ((pass->quiet || state->sweep.seen != world_version(upkeep) * 2 + 1) &&
        sweep_starts(&state->sweep, world_version(upkeep) * 2 + pass->quiet)) {
        enter_scope(state, SCOPE_FILES);
        state->has_redealt = false;
    }
    if (!state->sweep.running)
        return step_end(upkeep, pass, STEP_IDLE);

    AUTO(job_list_release) struct job_list *list = job_list_new(upkeep, pass);
    struct loose_key next = {0};
    const bool leftovers = state->scope == SCOPE_LEFTOVERS;
    if (!leftovers)
        plan_scope(upkeep, list, &next);
    int rc = step_end(upkeep, pass, 0);
    if (rc == 0 && leftovers)
        plan_leftovers(upkeep, list);
    if (rc == 0)
        rc = job_list_run(list);
    if (list->jobs->len > 0 && list->rows == 0) {
        state->key = next;
        state->sweep.running &= !leftovers;
    }
    upkeep->current->total = upkeep->current->done + loose;
    upkeep->current->done += list->rows;
    return rc < 0 || state->sweep.running ? rc : STEP_ENDED;
}
