/* What the commands that change backends share. */
#pragma once

#include "state.h"

enum {
    MEMBER_PATIENCE_MS = 2000, /* for probes, which another backend that hangs must not hold up */
};

/* One such command at a time works on a copy of the backends' records. */
struct change {
    struct upkeep *upkeep;
    GArray *records;
};

int change_begin(struct upkeep *upkeep, struct change *change, struct error *err);
void change_end(struct change *change);
/* By UUID, or by path in any spelling. */
int change_find(const struct change *change, const char *name, struct backend_record **record,
                struct error *err);
/* Stores the record, and commits. */
int change_put(const struct change *change, const struct backend_record *record, struct error *err);

bool record_is_at(const struct backend_record *record, const char *path);

static inline struct backend_record *record_at(const GArray *records, guint index)
{
    return &g_array_index(records, struct backend_record, index);
}
