/* Directory entries, and the paths that they make. */
#include "database.h"

enum {
    DOT_COOKIES = 2, /* left to "." and ".." */
};

bool entry_get(struct meta *meta, inode_id directory, const char *name, inode_id *inode)
{
    QUERY(query, meta, "SELECT inode FROM entries WHERE directory = ? AND name = ?",
          NUMBER(directory.value), NAME(name));
    if (!query_next(&query))
        return false;
    inode->value = query_u64(&query, 0);
    return true;
}

void entry_put(struct meta *meta, inode_id directory, const char *name, inode_id inode)
{
    const uint64_t cookie = DOT_COOKIES + counter_add(meta, COUNTER_LAST_COOKIE, 1);
    CHANGE(meta, "INSERT INTO entries VALUES(?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET inode = ?3",
           NUMBER(directory.value), NAME(name), NUMBER(inode.value), NUMBER(cookie));
}

void entry_remove(struct meta *meta, inode_id directory, const char *name)
{
    CHANGE(meta, "DELETE FROM entries WHERE directory = ? AND name = ?", NUMBER(directory.value),
           NAME(name));
}

size_t entries_list(struct meta *meta, inode_id directory, uint64_t after, struct entry *entries,
                    size_t room)
{
    QUERY(query, meta,
          "SELECT cookie, inode, name FROM entries INDEXED BY entries_in_order"
          " WHERE directory = ? AND cookie > ? ORDER BY cookie",
          NUMBER(directory.value), NUMBER(after));
    size_t count = 0;
    for (; count < room && query_next(&query); count++) {
        entries[count].cookie = query_u64(&query, 0);
        entries[count].inode.value = query_u64(&query, 1);
        query_text(&query, 2, entries[count].name, sizeof entries[count].name);
    }
    return count;
}

/* Puts the name from the query's row in front of the path, and returns the directory it is in. */
static inode_id climb(const struct query *query, GString *path)
{
    size_t length = 0;
    const char *name = query_blob(query, 1, &length);
    g_string_prepend_c(g_string_prepend_len(path, name, (gssize)length), '/');
    return (inode_id){query_u64(query, 0)};
}

void inode_paths(struct meta *meta, inode_id id, GPtrArray *paths)
{
    QUERY(names, meta, "SELECT directory, name FROM entries WHERE inode = ?", NUMBER(id.value));
    while (query_next(&names)) {
        GString *path = g_string_new(NULL);
        inode_id above = climb(&names, path);
        for (uint64_t depth = 0;
             above.value != ROOT_INODE.value && depth < meta->counters[COUNTER_INODES]; depth++) {
            QUERY(parent, meta, "SELECT directory, name FROM entries WHERE inode = ? LIMIT 1",
                  NUMBER(above.value));
            above = query_next(&parent) ? climb(&parent, path) : ROOT_INODE;
        }
        g_ptr_array_add(paths, g_string_free(path, FALSE));
    }
}

bool inode_at_path(struct meta *meta, const char *path, inode_id *id)
{
    g_autofree char *plain = g_canonicalize_filename(path, "/");
    g_auto(GStrv) names = g_strsplit(plain, "/", -1);
    inode_id found = ROOT_INODE;
    for (char **name = names; *name; name++)
        if (**name && !entry_get(meta, found, *name, &found))
            return false;
    *id = found;
    return true;
}
