/* POSIX ACLs in the form that Linux gives them as extended attributes, and how they bear on the
 * mode. No I/O and no locks. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

/* The other functions take only an ACL that is valid. */
bool acl_is_valid(GBytes *acl);
/* Whether it says more than a mode can. */
bool acl_is_extended(GBytes *acl);
/* The nine permission bits that go with it. */
uint32_t acl_mode(GBytes *acl);
/* A copy that goes with these permission bits. */
GBytes *acl_with_mode(GBytes *acl, uint32_t mode);
