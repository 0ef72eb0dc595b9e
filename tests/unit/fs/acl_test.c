/* ACLs are checked before they are trusted, and stay in step with the mode. */
#include "acl.h"

#include <criterion/criterion.h>
#include <linux/posix_acl.h>

/* From pairs of a tag and permissions, ended by a tag of 0. */
static GBytes *make_acl(const uint8_t *pairs)
{
    GByteArray *bytes = g_byte_array_new();
    g_byte_array_append(bytes, (const uint8_t[]){2, 0, 0, 0}, 4);
    for (; *pairs; pairs += 2)
        g_byte_array_append(bytes, (const uint8_t[8]){pairs[0], 0, pairs[1]}, 8);
    return g_byte_array_free_to_bytes(bytes);
}

static const uint8_t PLAIN[] = {ACL_USER_OBJ, 7, ACL_GROUP_OBJ, 5, ACL_OTHER, 1, 0};
static const uint8_t NAMED[] = {ACL_USER_OBJ, 6, ACL_USER,  7, ACL_USER, 1, ACL_GROUP_OBJ, 2,
                                ACL_MASK,     4, ACL_OTHER, 0, 0};

Test(acl, the_mask_stands_for_the_group_in_the_mode)
{
    g_autoptr(GBytes) plain = make_acl(PLAIN);
    g_autoptr(GBytes) named = make_acl(NAMED);
    cr_assert(acl_is_valid(plain) && acl_is_valid(named));
    cr_assert(!acl_is_extended(plain) && acl_is_extended(named));
    cr_assert_eq(acl_mode(plain), 0751);
    cr_assert_eq(acl_mode(named), 0640);
}

Test(acl, a_new_mode_leaves_the_named_entries_and_the_group_alone)
{
    g_autoptr(GBytes) named = make_acl(NAMED);
    g_autoptr(GBytes) changed = acl_with_mode(named, 04135);
    g_autoptr(GBytes) expected = make_acl((const uint8_t[]){
        ACL_USER_OBJ, 1, ACL_USER, 7, ACL_USER, 1, ACL_GROUP_OBJ, 2, ACL_MASK, 3, ACL_OTHER, 5, 0});
    cr_assert(g_bytes_equal(changed, expected));
}

Test(acl, a_malformed_one_is_refused)
{
    static const uint8_t malformed[][11] = {
        {ACL_GROUP_OBJ, 5, ACL_USER_OBJ, 7, ACL_OTHER, 1},
        {ACL_USER_OBJ, 7, ACL_USER_OBJ, 7, ACL_GROUP_OBJ, 5, ACL_OTHER, 1},
        {ACL_USER_OBJ, 7, ACL_USER, 7, ACL_GROUP_OBJ, 5, ACL_OTHER, 1},
        {ACL_USER_OBJ, 8, ACL_GROUP_OBJ, 5, ACL_OTHER, 1},
        {ACL_USER_OBJ, 7, ACL_GROUP_OBJ, 5, ACL_OTHER, 1, 0x40, 1},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(malformed); i++) {
        g_autoptr(GBytes) acl = make_acl(malformed[i]);
        cr_assert_not(acl_is_valid(acl), "case %zu", i);
    }
    g_autoptr(GBytes) whole = make_acl(NAMED);
    for (size_t size = 0; size < g_bytes_get_size(whole); size++) {
        g_autoptr(GBytes) cut = g_bytes_new_from_bytes(whole, 0, size);
        cr_assert_not(acl_is_valid(cut), "cut to %zu bytes", size);
    }
}
