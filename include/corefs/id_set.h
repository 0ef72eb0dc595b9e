/* Sets of ids and serials, or of structs that begin with one. A set frees its members. Look one up
 * by the address of its id. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

static inline GHashTable *id_set_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

/* False if it was there already. */
static inline bool id_set_add(GHashTable *set, uint64_t id)
{
    return g_hash_table_add(set, g_memdup2(&id, sizeof id));
}
