/* The table of inodes. */
#include "database.h"

#define INODE_VALUES(inode)                                                                        \
    NUMBER((inode)->id.value), NUMBER((inode)->parent.value), NUMBER((inode)->mode),               \
        NUMBER((inode)->uid), NUMBER((inode)->gid), NUMBER((inode)->links),                        \
        NUMBER((inode)->device), NUMBER((inode)->size), NUMBER((inode)->mapped),                   \
        NUMBER((inode)->atime.tv_sec), NUMBER((inode)->atime.tv_nsec),                             \
        NUMBER((inode)->mtime.tv_sec), NUMBER((inode)->mtime.tv_nsec),                             \
        NUMBER((inode)->ctime.tv_sec), NUMBER((inode)->ctime.tv_nsec)

static struct timespec time_at(const struct query *query, int column)
{
    return (struct timespec){(time_t)query_u64(query, column), (long)query_u64(query, column + 1)};
}

bool inode_get(struct meta *meta, inode_id id, struct inode *inode)
{
    if (recent_inode(meta, id, inode))
        return true;
    QUERY(query, meta,
          "SELECT parent, mode, uid, gid, links, device, size, mapped, atime, atime_ns, mtime,"
          " mtime_ns, ctime, ctime_ns FROM inodes WHERE id = ?",
          NUMBER(id.value));
    if (!query_next(&query))
        return false;
    *inode = (struct inode){
        .id = id,
        .parent = {query_u64(&query, 0)},
        .mode = query_u32(&query, 1),
        .uid = query_u32(&query, 2),
        .gid = query_u32(&query, 3),
        .links = query_u32(&query, 4),
        .device = query_u64(&query, 5),
        .size = query_u64(&query, 6),
        .mapped = query_u64(&query, 7),
        .atime = time_at(&query, 8),
        .mtime = time_at(&query, 10),
        .ctime = time_at(&query, 12),
    };
    recent_keep_inode(meta, inode);
    return true;
}

void inode_add(struct meta *meta, struct inode *inode, const char *target)
{
    if (!inode->id.value)
        inode->id.value = counter_add(meta, COUNTER_LAST_INODE, 1);
    counter_add(meta, COUNTER_INODES, 1);
    const char *text = target ? target : "";
    CHANGE(meta, "INSERT INTO inodes VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
           INODE_VALUES(inode), NAME(text));
    recent_keep_inode(meta, inode);
}

void inode_put(struct meta *meta, const struct inode *inode)
{
    const int changed = CHANGE(
        meta,
        "UPDATE inodes SET parent = ?2, mode = ?3, uid = ?4, gid = ?5, links = ?6, device = ?7,"
        " size = ?8, mapped = ?9, atime = ?10, atime_ns = ?11, mtime = ?12, mtime_ns = ?13,"
        " ctime = ?14, ctime_ns = ?15 WHERE id = ?1",
        INODE_VALUES(inode));
    if (changed)
        recent_keep_inode(meta, inode);
}

void inode_remove(struct meta *meta, inode_id id)
{
    CHANGE(meta, "DELETE FROM xattrs WHERE inode = ?", NUMBER(id.value));
    CHANGE(meta, "DELETE FROM untidy WHERE inode = ?", NUMBER(id.value));
    counter_add(meta, COUNTER_INODES,
                -CHANGE(meta, "DELETE FROM inodes WHERE id = ?", NUMBER(id.value)));
}

char *inode_target(struct meta *meta, inode_id id)
{
    QUERY(query, meta, "SELECT target FROM inodes WHERE id = ?", NUMBER(id.value));
    size_t length = 0;
    const char *target = query_next(&query) ? query_blob(&query, 0, &length) : NULL;
    return length > 0 ? g_strndup(target, length) : NULL;
}

bool inode_next_orphan(struct meta *meta, inode_id after, inode_id *orphan)
{
    QUERY(query, meta,
          "SELECT id FROM inodes INDEXED BY inodes_orphaned WHERE links = 0 AND id > ? ORDER BY id",
          NUMBER(after.value));
    if (!query_next(&query))
        return false;
    orphan->value = query_u64(&query, 0);
    return true;
}
