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
    struct backend_record *subject; /* the one that the command is about */
};

int change_begin(struct upkeep *upkeep, struct change *change, struct error *err);
void change_end(struct change *change);
/* Sets the subject, by UUID or by path in any spelling. */
int change_find(struct change *change, const char *name, struct error *err);
/* change_begin, and then change_find. */
int change_begin_on(struct upkeep *upkeep, const char *name, struct change *change,
                    struct error *err);
/* Stores the subject, and commits. */
int change_put(const struct change *change, struct error *err);

static inline int64_t upkeep_deadline(const struct upkeep *upkeep)
{
    return store_options(upkeep->store)->io_deadline_ms;
}

static inline struct backend_record *record_at(const GArray *records, guint index)
{
    return &g_array_index(records, struct backend_record, index);
}
