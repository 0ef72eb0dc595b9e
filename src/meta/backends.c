/* The table of backends. */
#include "database.h"

GArray *backends_list(struct meta *meta)
{
    GArray *records = g_array_new(FALSE, FALSE, sizeof(struct backend_record));
    PLAIN_QUERY(query, meta,
                "SELECT id, uuid, role, offline, heir, position, domain, path FROM backends"
                " ORDER BY position, id");
    while (query_next(&query)) {
        if (query_u64(&query, 0) >= BACKEND_SLOTS || query_u64(&query, 2) > ROLE_REPLACED) {
            meta_fail(meta, "a backend's record is malformed");
            break;
        }
        struct backend_record record = {
            .id = (backend_id)query_u32(&query, 0),
            .role = (enum backend_role)query_u32(&query, 2),
            .offline = query_u32(&query, 3),
            .heir = (backend_id)query_u32(&query, 4),
            .position = query_u32(&query, 5),
        };
        query_copy(&query, 1, &record.uuid, sizeof record.uuid);
        query_text(&query, 6, record.domain, sizeof record.domain);
        query_text(&query, 7, record.path, sizeof record.path);
        g_array_append_val(records, record);
    }
    return records;
}

uint64_t backends_version(const struct meta *meta)
{
    return meta->backends_version;
}

void backend_put(struct meta *meta, const struct backend_record *record)
{
    meta->backends_version++;
    CHANGE(meta,
           "INSERT INTO backends VALUES(?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO UPDATE SET"
           " uuid = ?2, role = ?3, offline = ?4, heir = ?5, position = ?6, domain = ?7, path = ?8",
           NUMBER(record->id), BLOB(&record->uuid, sizeof record->uuid), NUMBER(record->role),
           NUMBER(record->offline), NUMBER(record->heir), NUMBER(record->position),
           NAME(record->domain), NAME(record->path));
}

void backend_move(struct meta *meta, GArray *records, struct backend_record *record,
                  const char *path)
{
    for (guint i = 0; i < records->len && strcmp(path, record->path) != 0; i++) {
        struct backend_record *other = &g_array_index(records, struct backend_record, i);
        if (strcmp(other->path, path) == 0) {
            g_strlcpy(other->path, record->path, sizeof other->path);
            backend_put(meta, other);
        }
    }
    g_strlcpy(record->path, path, sizeof record->path);
}

void backend_remove(struct meta *meta, backend_id id)
{
    if (meta->usage[id].live > 0)
        meta_fail(meta, "a backend that holds blocks was about to be removed");
    meta->backends_version++;
    meta->usage[id].size = 0;
    segments_write(meta);
    g_hash_table_remove_all(meta->segment_changes);
    CHANGE(meta,
           "DELETE FROM stretches WHERE segment IN (SELECT id FROM segments WHERE backend = ?)",
           NUMBER(id));
    CHANGE(meta, "DELETE FROM segments WHERE backend = ?", NUMBER(id));
    CHANGE(meta, "DELETE FROM backends WHERE id = ?", NUMBER(id));
}
