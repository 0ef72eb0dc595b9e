#include "../scratch.h"
#include "corefs/path.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <sys/stat.h>

Test(path, below_goes_by_whole_names)
{
    cr_assert_str_eq(path_below("/srv/d1/x", "/srv/d1"), "/x");
    cr_assert_str_eq(path_below("/srv/d1", "/srv/d1"), "");
    cr_assert_str_eq(path_below("/srv", "/"), "/srv");
    cr_assert_null(path_below("/srv/d10", "/srv/d1"));
    cr_assert_null(path_below("/srv", "/srv/d1"));
}

Test(path, only_lost_and_found_leaves_a_directory_empty, .init = scratch_make,
     .fini = scratch_remove)
{
    bool empty = false;
    cr_assert_eq(mkdir(in_scratch("lost+found"), 0700), 0);
    cr_assert(path_is_empty(scratch, &empty) == 0 && empty);
    cr_assert_eq(mkdir(in_scratch(".hidden"), 0700), 0);
    cr_assert(path_is_empty(scratch, &empty) == 0 && !empty);
    cr_assert_eq(path_is_empty(in_scratch("nothing"), &empty), -ENOENT);
}
