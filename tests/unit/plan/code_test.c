/* Codes and scheduler names as people type them. */
#include "support.h"

#include <errno.h>

Test(code, a_malformed_code_is_refused_by_its_bad_part)
{
    static const char *const CASES[][2] = {
        {"", "code '': write three numbers N,K,T, such as 9,6,3"},
        {"9,6", "code '9,6': write three numbers N,K,T, such as 9,6,3"},
        {"9,6,3,", "code '9,6,3,': write three numbers N,K,T, such as 9,6,3"},
        {"9,x,3", "code '9,x,3': K is 'x', not a small whole number"},
        {"9,6,-1", "code '9,6,-1': T is '-1', not a small whole number"},
        {"4294967305,6,3", "code '4294967305,6,3': N is '4294967305', not a small whole number"},
        {"33,6,3", "code '33,6,3': N is 33, but a row has from 2 to 32 blocks"},
        {"9,9,3", "code '9,9,3': K is 9, but must be at least 1 and below N (9)"},
        {"9,0,3", "code '9,0,3': K is 0, but must be at least 1 and below N (9)"},
        {"20,6,13", "code '20,6,13': T is 13, but a group has at most 12 rows"},
        {"9,6,9", "code '9,6,9': T is 9, but must be below N (9), as a column takes T+1 backends"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(CASES); i++) {
        struct code code = {0};
        struct error err;
        cr_assert_eq(code_parse(CASES[i][0], &code, &err), -EINVAL);
        cr_assert_str_eq(err.text, CASES[i][1]);
        cr_assert_eq(code.n, 0);
    }
}

Test(code, the_smallest_and_largest_codes_are_accepted)
{
    struct code code;
    cr_assert_eq(code_parse("2,1,0", &code, NULL), 0);
    cr_assert_eq(code_parse("32, 31, 12", &code, NULL), 0);
    cr_assert(code.n == 32 && code.k == 31 && code.t == 12);
}

Test(code, defaults_and_overheads_are_the_documented_ones)
{
    static const struct {
        unsigned backends;
        struct code code;
        double overhead;
    } CASES[] = {
        {3, {3, 2, 0}, 1.5},    {4, {4, 2, 0}, 2},        {5, {5, 3, 0}, 1.667},
        {6, {6, 4, 0}, 1.5},    {7, {7, 5, 2}, 2.1},      {8, {8, 6, 3}, 1.778},
        {9, {9, 6, 3}, 2},      {10, {10, 8, 4}, 1.5625}, {13, {10, 8, 4}, 1.5625},
        {14, {14, 12, 5}, 1.4}, {128, {14, 12, 5}, 1.4},
    };
    struct code code;
    cr_assert_not(code_default(2, &code));
    for (size_t i = 0; i < G_N_ELEMENTS(CASES); i++) {
        cr_assert(code_default(CASES[i].backends, &code));
        cr_assert_arr_eq(&code, &CASES[i].code, sizeof code);
        cr_assert_float_eq(code_overhead(code), CASES[i].overhead, 0.001);
    }
}

Test(code, scheduler_names_read_back)
{
    enum scheduler parsed;
    struct error err;
    for (enum scheduler s = 0; s < SCHEDULER_COUNT; s++) {
        cr_assert_eq(scheduler_parse(scheduler_name(s), &parsed, NULL), 0);
        cr_assert_eq(parsed, s);
    }
    cr_assert_eq(scheduler_parse("best", &parsed, &err), -EINVAL);
    cr_assert_str_eq(err.text,
                     "'best' is not a scheduler: choose optimal, rgs, column-first or row-first");
}
