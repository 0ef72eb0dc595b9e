/* The table of extended attributes. */
#include "database.h"

GBytes *xattr_get(struct meta *meta, inode_id inode, const char *name)
{
    QUERY(query, meta, "SELECT value FROM xattrs WHERE inode = ? AND name = ?", NUMBER(inode.value),
          NAME(name));
    if (!query_next(&query))
        return NULL;
    size_t length = 0;
    const void *value = query_blob(&query, 0, &length);
    return g_bytes_new(value, length);
}

void xattr_put(struct meta *meta, inode_id inode, const char *name, const void *value, size_t size)
{
    CHANGE(meta, "INSERT INTO xattrs VALUES(?1, ?2, ?3) ON CONFLICT DO UPDATE SET value = ?3",
           NUMBER(inode.value), NAME(name), BLOB(value, size));
}

bool xattr_remove(struct meta *meta, inode_id inode, const char *name)
{
    return CHANGE(meta, "DELETE FROM xattrs WHERE inode = ? AND name = ?", NUMBER(inode.value),
                  NAME(name)) > 0;
}

GBytes *xattr_names(struct meta *meta, inode_id inode)
{
    QUERY(query, meta, "SELECT name FROM xattrs WHERE inode = ?", NUMBER(inode.value));
    GString *names = g_string_new(NULL);
    while (query_next(&query)) {
        size_t length = 0;
        const char *name = query_blob(&query, 0, &length);
        g_string_append_c(g_string_append_len(names, name, (gssize)length), '\0');
    }
    return g_string_free_to_bytes(names);
}
