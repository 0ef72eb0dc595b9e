/* Judges where the blocks of a matrix live, and remembers the answers. */
#include "tolerance.h"

#include <glib.h>
#include <pthread.h>

enum {
    MEMO_LIMIT = 16384, /* entries of about 600 bytes; a full memo starts again */
};

static pthread_mutex_t memo_lock = PTHREAD_MUTEX_INITIALIZER;
static GHashTable *memo; /* struct placement to its tolerance */

static bool is_first_use(bool used[BACKEND_SLOTS], backend_id home)
{
    if (home == NO_BACKEND)
        return true;
    const bool first = !used[home];
    used[home] = true;
    return first;
}

bool layout_is_legal(const struct layout *layout)
{
    const struct matrix *matrix = &layout->matrix;
    bool in_column[MAX_COLUMNS][BACKEND_SLOTS] = {0};
    for (unsigned r = 0; r < matrix->rows; r++) {
        bool in_row[BACKEND_SLOTS] = {0};
        for (unsigned c = 0; c < matrix->n; c++) {
            const backend_id home = layout->home[r][c];
            if (!is_first_use(in_row, home) || !is_first_use(in_column[c], home))
                return false;
        }
    }
    return true;
}

/* A block without a home counts as lost. */
static struct placement placement_of(const struct layout *layout, const uint8_t *domain)
{
    const struct matrix *matrix = &layout->matrix;
    struct placement placement = {.matrix = {.n = matrix->n, .k = matrix->k, .rows = matrix->rows}};
    uint8_t number_after[UINT8_MAX + 1] = {0};
    for (unsigned r = 0; r < matrix->rows; r++) {
        for (unsigned c = 0; c < matrix->n; c++) {
            const backend_id home = layout->home[r][c];
            if (home == NO_BACKEND || matrix->lost.row[r] & column_bit(c)) {
                placement.matrix.lost.row[r] |= column_bit(c);
                continue;
            }
            uint8_t *after = &number_after[domain ? domain[home] : home];
            if (!*after)
                *after = (uint8_t)++placement.domains;
            placement.domain[r][c] = (uint8_t)(*after - 1);
        }
    }
    return placement;
}

/* Keys are plain copies rather than GBytes, whose allocator hides its locking from TSan. */
static guint placement_hash(gconstpointer key)
{
    const uint8_t *bytes = key;
    guint hash = 0;
    for (size_t i = 0; i < sizeof(struct placement); i++)
        hash = hash * 31 + bytes[i];
    return hash;
}

static gboolean placement_equal(gconstpointer a, gconstpointer b)
{
    return !memcmp(a, b, sizeof(struct placement));
}

static bool recall(const struct placement *placement, int *tolerance)
{
    pthread_mutex_lock(&memo_lock);
    const int *found = memo ? g_hash_table_lookup(memo, placement) : NULL;
    if (found)
        *tolerance = *found;
    pthread_mutex_unlock(&memo_lock);
    return found != NULL;
}

static void remember(const struct placement *placement, int tolerance)
{
    pthread_mutex_lock(&memo_lock);
    if (!memo)
        memo = g_hash_table_new_full(placement_hash, placement_equal, g_free, g_free);
    if (g_hash_table_size(memo) >= MEMO_LIMIT)
        g_hash_table_remove_all(memo);
    g_hash_table_insert(memo, g_memdup2(placement, sizeof *placement),
                        g_memdup2(&tolerance, sizeof tolerance));
    pthread_mutex_unlock(&memo_lock);
}

int layout_tolerance(const struct layout *layout, const uint8_t *domain, int ceiling)
{
    struct placement placement = placement_of(layout, domain);
    if (!plan_recoverable(&placement.matrix, NULL))
        return -1;
    if (ceiling <= 0)
        return ceiling;

    placement.ceiling = ceiling;
    int tolerance = 0;
    if (!recall(&placement, &tolerance)) {
        tolerance = tolerance_search(&placement);
        remember(&placement, tolerance);
    }
    return tolerance;
}
