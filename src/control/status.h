/* A look at a pool, and the forms in which it is shown. No I/O. */
#pragma once

#include "words.h"

#include "corefs/upkeep.h"

struct status {
    const char *pool;
    const char *mountpoint; /* NULL when it is not mounted */
    bool mounted_read_only;
    struct pool_settings settings;
    struct pool_report report;
    uint64_t tallies[TALLIES];
    int64_t clock_ms; /* of the look */
    uint64_t unix_time;
};

void status_text(const struct status *status, GString *out);
void status_json(const struct status *status, GString *out);
void status_metrics(const struct status *status, GString *out);

/* Sentences, not yet escaped. The first two return an array of strings. */

/* What is wrong, and what that means. */
GPtrArray *status_findings(const struct status *status);
/* What to do about it. */
GPtrArray *status_advice(const struct status *status);
/* The findings, in one string to free with g_free. */
char *status_summary(const struct pool_report *report);

/* "9,6,3: 6 data and 3 parity blocks in a row, 3 rows in a group" */
struct phrase code_in_words(struct code code);

static inline const struct backend_report *backend_at(const struct pool_report *report, guint index)
{
    return &g_array_index(report->backends, struct backend_report, index);
}

/* Its state, or "replaced". */
const char *backend_condition(const struct backend_report *backend);
