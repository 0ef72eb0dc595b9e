/* What a directory, a domain and a set of backends must be like to serve a pool. */
#include "state.h"

#include "corefs/path.h"

#include <errno.h>
#include <string.h>

static int vet_beside(const struct directory_facts *facts, const struct directory_facts *other,
                      bool shared_devices, struct error *err)
{
    const bool one_device = other->device == facts->device;
    if (strcmp(facts->path, other->path) == 0 || (one_device && other->inode == facts->inode))
        return error_set(err, -EINVAL, "backend %s: it is named twice, as %s too; name it once",
                         facts->path, other->path);
    if (path_below(facts->path, other->path) || path_below(other->path, facts->path))
        return error_set(err, -EINVAL,
                         "backends %s and %s: one is inside the other; use separate directories",
                         other->path, facts->path);
    if (one_device && !shared_devices)
        return error_set(err, -EINVAL,
                         "backends %s and %s are on the same device, and would be lost together; "
                         "mount a disk on each, or make the pool with --allow-shared-device",
                         other->path, facts->path);
    return 0;
}

int store_vet_backend(const struct directory_facts *facts, const GArray *others,
                      bool shared_devices, struct error *err)
{
    if (facts->labelled)
        return error_set(err, -EEXIST,
                         "backend %s: it belongs to a pool already (%s); use an empty directory",
                         facts->path, uuid_to_text(facts->label.pool).text);
    int rc = 0;
    for (guint i = 0; rc == 0 && i < others->len; i++)
        rc = vet_beside(facts, &g_array_index(others, struct directory_facts, i), shared_devices,
                        err);
    if (rc == 0 && !facts->empty)
        return error_set(err, -ENOTEMPTY, "backend %s: it is not empty; use an empty directory",
                         facts->path);
    return rc;
}

int store_vet_domain(const char *domain, struct error *err)
{
    if (domain && strlen(domain) > MAX_DOMAIN_LENGTH)
        return error_set(err, -EINVAL, "domain %s: the name is longer than %d bytes", domain,
                         MAX_DOMAIN_LENGTH);
    return 0;
}

int store_vet_spread(const GArray *records, struct code code, struct error *err)
{
    const struct backend_record *all = &g_array_index(records, struct backend_record, 0);
    const unsigned m = code.n - code.k;
    unsigned active = 0;
    unsigned places = 0;
    for (guint i = 0; i < records->len; i++) {
        unsigned before = 0;
        for (guint j = 0; j < i && *all[i].domain; j++)
            before += all[j].role == ROLE_ACTIVE && strcmp(all[j].domain, all[i].domain) == 0;
        active += all[i].role == ROLE_ACTIVE;
        places += all[i].role == ROLE_ACTIVE && before < m;
    }
    if (active > MAX_BACKENDS)
        return error_set(err, -EINVAL, "a pool has at most %d backends", MAX_BACKENDS);
    if (active < code.n)
        return error_set(err, -EINVAL,
                         "the code %u,%u,%u needs at least %u backends, and there would be %u",
                         code.n, code.k, code.t, code.n, active);
    if (places < code.n)
        return error_set(
            err, -EINVAL,
            "a failure domain may hold %u blocks of a row, so these domains would have "
            "places for only %u of its %u; use more domains, or a code with more parity",
            m, places, code.n);
    return 0;
}
