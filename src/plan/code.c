/* The parameters of a code and the names of the schedulers, as people type them. */
#include "corefs/plan.h"
#include "corefs/text.h"

#include <errno.h>
#include <glib.h>
#include <string.h>

int code_check(struct code code, struct error *err)
{
    if (code.n < 2 || code.n > MAX_COLUMNS)
        return error_set(err, -EINVAL, "N is %u, but a row has from 2 to %d blocks", code.n,
                         MAX_COLUMNS);
    if (code.k < 1 || code.k >= code.n)
        return error_set(err, -EINVAL, "K is %u, but must be at least 1 and below N (%u)", code.k,
                         code.n);
    if (code.t > MAX_MEMBERS)
        return error_set(err, -EINVAL, "T is %u, but a group has at most %d rows", code.t,
                         MAX_MEMBERS);
    if (code.t >= code.n)
        return error_set(err, -EINVAL,
                         "T is %u, but must be below N (%u), as a column takes T+1 backends",
                         code.t, code.n);
    return 0;
}

int code_parse(const char *text, struct code *code, struct error *err)
{
    static const char LETTERS[] = "NKT";
    g_auto(GStrv) parts = g_strsplit(text, ",", -1);
    unsigned values[3];
    if (g_strv_length(parts) != G_N_ELEMENTS(values))
        return error_set(err, -EINVAL, "code '%s': write three numbers N,K,T, such as 9,6,3", text);
    for (size_t i = 0; i < G_N_ELEMENTS(values); i++) {
        uint64_t value = 0;
        if (text_parse_number(g_strstrip(parts[i]), 0, UINT32_MAX, &value, NULL) < 0)
            return error_set(err, -EINVAL, "code '%s': %c is '%s', not a small whole number", text,
                             LETTERS[i], parts[i]);
        values[i] = (unsigned)value;
    }
    const struct code parsed = {values[0], values[1], values[2]};
    const int rc = code_check(parsed, err);
    if (rc < 0)
        return error_wrap(err, rc, "code '%s'", text);
    *code = parsed;
    return 0;
}

bool code_default(unsigned backends, struct code *code)
{
    static const struct code WIDEST_FIRST[] = {
        {14, 12, 5}, {10, 8, 4}, {9, 6, 3}, {8, 6, 3}, {7, 5, 2},
        {6, 4, 0},   {5, 3, 0},  {4, 2, 0}, {3, 2, 0},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(WIDEST_FIRST); i++) {
        if (WIDEST_FIRST[i].n <= backends) {
            *code = WIDEST_FIRST[i];
            return true;
        }
    }
    return false;
}

double code_overhead(struct code code)
{
    const double row = (double)code.n / code.k;
    return code.t ? row * (code.t + 1) / code.t : row;
}

static const char *const SCHEDULER_NAMES[] = {
    [SCHEDULER_OPTIMAL] = "optimal",
    [SCHEDULER_ROW_FIRST] = "row-first",
    [SCHEDULER_COLUMN_FIRST] = "column-first",
    [SCHEDULER_RGS] = "rgs",
};

int scheduler_parse(const char *name, enum scheduler *scheduler, struct error *err)
{
    for (size_t i = 0; i < G_N_ELEMENTS(SCHEDULER_NAMES); i++) {
        if (!g_ascii_strcasecmp(name, SCHEDULER_NAMES[i])) {
            *scheduler = (enum scheduler)i;
            return 0;
        }
    }
    return error_set(err, -EINVAL,
                     "'%s' is not a scheduler: choose optimal, rgs, column-first or row-first",
                     name);
}

const char *scheduler_name(enum scheduler scheduler)
{
    return SCHEDULER_NAMES[scheduler];
}
