/* Turns a directory into a backend, and back. */
#include "disk.h"

#include "corefs/errand.h"
#include "corefs/path.h"
#include "corefs/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int inspect(const char *path, struct directory_facts *facts, struct error *err)
{
    AUTO(close_descriptor) const int root = disk_open_root(path);
    struct disk_facts disk;
    int rc = root < 0 ? root : disk_measure(root, &disk);
    if (rc == 0 && !realpath(path, facts->path))
        rc = last_errno();
    if (rc == 0)
        rc = path_is_empty(path, &facts->empty);
    if (rc < 0)
        return error_sys(err, rc, "backend %s", path);
    facts->device = disk.device;
    facts->inode = disk.inode;
    facts->size = disk.size;
    facts->free = disk.free;

    rc = disk_read_label(root, &facts->label, err);
    facts->labelled = rc == 0;
    return rc == 0 || rc == -ENOENT ? 0 : error_wrap(err, rc, "backend %s", path);
}

struct inspection {
    char path[PATH_MAX];
    int rc;
    struct directory_facts facts;
    struct error error;
};

static void run_inspection(void *data)
{
    struct inspection *inspection = data;
    inspection->rc = inspect(inspection->path, &inspection->facts, &inspection->error);
}

int directory_inspect(const char *path, int64_t deadline_ms, struct directory_facts *facts,
                      struct error *err)
{
    struct inspection inspection = {0};
    if (g_strlcpy(inspection.path, path, PATH_MAX) >= PATH_MAX)
        return error_sys(err, -ENAMETOOLONG, "backend %s", path);
    if (!errand_run(run_inspection, &inspection, sizeof inspection, deadline_ms))
        return error_set(err, -ETIMEDOUT, "backend %s: it has not answered for %s", path,
                         text_duration((uint64_t)deadline_ms / 1000).text);
    if (inspection.rc < 0)
        return error_set(err, inspection.rc, "%s", inspection.error.text);
    *facts = inspection.facts;
    return 0;
}

static int furnish(int root, const struct label *label)
{
    uint8_t bytes[LABEL_SIZE];
    label_encode(label, bytes);
    int rc = disk_make_folder(root, FILE_SEGMENT);
    if (rc == 0)
        rc = disk_make_folder(root, FILE_LOG);
    if (rc == 0)
        rc = disk_keep_reserve(root);
    if (rc == 0)
        rc = disk_write_stamp(root, &(struct stamp){0});
    if (rc == 0)
        rc = disk_put(root, LABEL_FILE, bytes, sizeof bytes);
    return rc < 0 ? rc : disk_sync_folder(root, ".");
}

int directory_label(const char *path, const struct label *label, struct error *err)
{
    AUTO(close_descriptor) const int root = disk_open_root(path);
    const int rc = root < 0 ? root : furnish(root, label);
    if (rc < 0) {
        (void)directory_unlabel(path, NULL);
        return error_sys(err, rc, "label the backend %s", path);
    }
    return 0;
}

static int remove_name(int root, const char *name, int flags)
{
    return unlinkat(root, name, flags) < 0 && errno != ENOENT ? last_errno() : 0;
}

static int remove_folder(int root, enum file_kind kind)
{
    g_autoptr(GArray) entries = g_array_new(FALSE, FALSE, sizeof(struct file_entry));
    int rc = disk_list(root, kind, entries);
    for (guint i = 0; rc == 0 && i < entries->len; i++)
        rc =
            remove_name(root, file_path(g_array_index(entries, struct file_entry, i).name).text, 0);
    return rc < 0 ? rc : remove_name(root, disk_folder(kind), AT_REMOVEDIR);
}

int disk_unlabel(int root)
{
    static const char *const files[] = {RESERVE_FILE, STAMP_FILE, LABEL_FILE};
    int rc = remove_folder(root, FILE_SEGMENT);
    if (rc == 0)
        rc = remove_folder(root, FILE_LOG);
    for (size_t i = 0; rc == 0 && i < G_N_ELEMENTS(files); i++)
        rc = remove_name(root, files[i], 0);
    return rc < 0 ? rc : disk_sync_folder(root, ".");
}

int directory_unlabel(const char *path, struct error *err)
{
    AUTO(close_descriptor) const int root = disk_open_root(path);
    const int rc = root < 0 ? root : disk_unlabel(root);
    return rc < 0 ? error_sys(err, rc, "clear the backend %s", path) : 0;
}
