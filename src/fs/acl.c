/* Reads and adjusts ACLs. Enforcing them is the kernel's job. */
#include "acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>

enum {
    HEADER_SIZE = sizeof(struct posix_acl_xattr_header),
    ENTRY_SIZE = sizeof(struct posix_acl_xattr_entry),
    PERMISSIONS = ACL_READ | ACL_WRITE | ACL_EXECUTE,
    REQUIRED_TAGS = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER,
    NAMED_TAGS = ACL_USER | ACL_GROUP,
    NOT_IN_MODE = -1,
};

static size_t entry_count(GBytes *acl)
{
    return (g_bytes_get_size(acl) - HEADER_SIZE) / ENTRY_SIZE;
}

static size_t entry_offset(size_t index)
{
    return HEADER_SIZE + index * ENTRY_SIZE;
}

static struct posix_acl_xattr_entry entry_at(GBytes *acl, size_t index)
{
    const uint8_t *data = g_bytes_get_data(acl, NULL);
    struct posix_acl_xattr_entry entry;
    memcpy(&entry, data + entry_offset(index), ENTRY_SIZE);
    return entry;
}

static unsigned tag_at(GBytes *acl, size_t index)
{
    return GUINT16_FROM_LE(entry_at(acl, index).e_tag);
}

static unsigned permissions_at(GBytes *acl, size_t index)
{
    return GUINT16_FROM_LE(entry_at(acl, index).e_perm);
}

bool acl_is_valid(GBytes *acl)
{
    const size_t size = g_bytes_get_size(acl);
    if (size < HEADER_SIZE || (size - HEADER_SIZE) % ENTRY_SIZE != 0)
        return false;
    struct posix_acl_xattr_header header;
    memcpy(&header, g_bytes_get_data(acl, NULL), HEADER_SIZE);

    /* Each tag is one bit, and they come in rising order. */
    unsigned seen = 0;
    for (size_t i = 0; i < entry_count(acl); i++) {
        const unsigned tag = tag_at(acl, i);
        const bool known = tag != 0 && tag <= ACL_OTHER && (tag & (tag - 1)) == 0;
        if (!known || seen >= 2 * tag || (seen & tag & ~(unsigned)NAMED_TAGS) ||
            permissions_at(acl, i) > PERMISSIONS)
            return false;
        seen |= tag;
    }
    return GUINT32_FROM_LE(header.a_version) == POSIX_ACL_XATTR_VERSION &&
           (seen & REQUIRED_TAGS) == REQUIRED_TAGS && (!(seen & NAMED_TAGS) || (seen & ACL_MASK));
}

bool acl_is_extended(GBytes *acl)
{
    return entry_count(acl) > 3;
}

/* Where in the mode an entry's permissions are. A mask stands in for the owning group. */
static int mode_shift(GBytes *acl, size_t index)
{
    const unsigned tag = tag_at(acl, index);
    if (tag == ACL_USER_OBJ)
        return 6;
    if (tag == (acl_is_extended(acl) ? ACL_MASK : ACL_GROUP_OBJ))
        return 3;
    return tag == ACL_OTHER ? 0 : NOT_IN_MODE;
}

uint32_t acl_mode(GBytes *acl)
{
    uint32_t mode = 0;
    for (size_t i = 0; i < entry_count(acl); i++) {
        const int shift = mode_shift(acl, i);
        if (shift != NOT_IN_MODE)
            mode |= permissions_at(acl, i) << shift;
    }
    return mode;
}

GBytes *acl_with_mode(GBytes *acl, uint32_t mode)
{
    const size_t size = g_bytes_get_size(acl);
    uint8_t *copy = g_memdup2(g_bytes_get_data(acl, NULL), size);
    for (size_t i = 0; i < entry_count(acl); i++) {
        const int shift = mode_shift(acl, i);
        if (shift == NOT_IN_MODE)
            continue;
        struct posix_acl_xattr_entry entry = entry_at(acl, i);
        entry.e_perm = GUINT16_TO_LE(mode >> shift & PERMISSIONS);
        memcpy(copy + entry_offset(i), &entry, ENTRY_SIZE);
    }
    return g_bytes_new_take(copy, size);
}
