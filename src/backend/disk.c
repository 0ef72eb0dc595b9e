/* The system calls that corefs makes on a backend. */
#include "disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    RESERVE_SIZE = 64 << 10,
};

void close_descriptor(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

bool disk_is_full(int rc)
{
    return rc == -ENOSPC || rc == -EDQUOT;
}

int disk_open_root(const char *path)
{
    const int root = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return root < 0 ? last_errno() : root;
}

int disk_read(int fd, uint8_t *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        const ssize_t got = pread(fd, data + done, length - done, (off_t)(offset + done));
        if (got <= 0)
            return got == 0 ? -ENODATA : last_errno();
        done += (size_t)got;
    }
    return 0;
}

int disk_write(int fd, const uint8_t *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        const ssize_t put = pwrite(fd, data + done, length - done, (off_t)(offset + done));
        if (put <= 0)
            return put == 0 ? -ENOSPC : last_errno();
        done += (size_t)put;
    }
    return 0;
}

static int get(int root, const char *name, uint8_t *data, size_t length)
{
    AUTO(close_descriptor) const int fd = openat(root, name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
    return fd < 0 ? last_errno() : disk_read(fd, data, length, 0);
}

int disk_put(int root, const char *name, const uint8_t *data, size_t length)
{
    const int fd = openat(root, name, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (fd < 0)
        return last_errno();
    int rc = disk_write(fd, data, length, 0);
    if (rc == 0 && fdatasync(fd) < 0)
        rc = last_errno();
    if (close(fd) < 0 && rc == 0)
        rc = last_errno();
    return rc;
}

int disk_read_label(int root, struct label *label, struct error *err)
{
    uint8_t bytes[LABEL_SIZE];
    const int rc = get(root, LABEL_FILE, bytes, sizeof bytes);
    if (rc == -ENOENT)
        return error_set(err, rc, "the directory has no label; is its disk mounted?");
    if (rc < 0 && rc != -ENODATA)
        return error_sys(err, rc, "read its label");
    return label_decode(bytes, rc == 0 ? sizeof bytes : 0, label, err);
}

bool disk_read_stamp(int root, struct stamp *stamp)
{
    uint8_t bytes[STAMP_SIZE];
    return get(root, STAMP_FILE, bytes, sizeof bytes) == 0 &&
           stamp_decode(bytes, sizeof bytes, stamp);
}

int disk_write_stamp(int root, const struct stamp *stamp)
{
    uint8_t bytes[STAMP_SIZE];
    stamp_encode(stamp, bytes);
    const int rc = disk_put(root, STAMP_FILE, bytes, sizeof bytes);
    if (disk_is_full(rc) && disk_spend_reserve(root))
        return disk_put(root, STAMP_FILE, bytes, sizeof bytes);
    return rc;
}

const char *disk_folder(enum file_kind kind)
{
    return kind == FILE_SEGMENT ? "segments" : "meta";
}

int disk_make_folder(int root, enum file_kind kind)
{
    if (mkdirat(root, disk_folder(kind), 0700) < 0 && errno != EEXIST)
        return last_errno();
    return disk_sync_folder(root, ".");
}

int disk_sync_folder(int root, const char *folder)
{
    AUTO(close_descriptor) const int fd = openat(root, folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    /* A filesystem that cannot sync a directory says EINVAL, and has nothing more to offer. */
    return fd < 0 || (fsync(fd) < 0 && errno != EINVAL) ? last_errno() : 0;
}

static gint by_serial(gconstpointer left, gconstpointer right)
{
    const uint64_t a = ((const struct file_entry *)left)->name.serial;
    const uint64_t b = ((const struct file_entry *)right)->name.serial;
    return (a > b) - (a < b);
}

static int list_next(DIR *folder, enum file_kind kind, GArray *entries)
{
    errno = 0;
    const struct dirent *found = readdir(folder);
    if (!found)
        return -errno;

    g_autofree char *path = g_strjoin("/", disk_folder(kind), found->d_name, NULL);
    struct file_entry entry;
    struct stat facts;
    if (!file_path_parse(path, &entry.name))
        return 1;
    if (fstatat(dirfd(folder), found->d_name, &facts, 0) < 0)
        return errno == ENOENT ? 1 : last_errno();
    entry.size = (uint64_t)facts.st_size;
    g_array_append_val(entries, entry);
    return 1;
}

int disk_list(int root, enum file_kind kind, GArray *entries)
{
    const int fd = openat(root, disk_folder(kind), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT ? 0 : last_errno();
    DIR *folder = fdopendir(fd);
    if (!folder) {
        close(fd);
        return -ENOMEM;
    }
    int rc = 1;
    while (rc > 0)
        rc = list_next(folder, kind, entries);
    closedir(folder);
    g_array_sort(entries, by_serial);
    return rc;
}

int disk_keep_reserve(int root)
{
    struct stat facts;
    if (fstatat(root, RESERVE_FILE, &facts, 0) == 0 && facts.st_size >= RESERVE_SIZE)
        return 0;
    /* Random, so that a filesystem that compresses really sets the room aside. */
    g_autofree uint32_t *noise = g_malloc(RESERVE_SIZE);
    for (size_t i = 0; i < RESERVE_SIZE / sizeof *noise; i++)
        noise[i] = g_random_int();
    return disk_put(root, RESERVE_FILE, (const uint8_t *)noise, RESERVE_SIZE);
}

bool disk_spend_reserve(int root)
{
    return unlinkat(root, RESERVE_FILE, 0) == 0 && disk_sync_folder(root, ".") == 0;
}

static bool is_remote(uint32_t magic)
{
    return magic == NFS_SUPER_MAGIC || magic == FUSE_SUPER_MAGIC || magic == CIFS_SUPER_MAGIC ||
           magic == SMB2_SUPER_MAGIC || magic == CEPH_SUPER_MAGIC || magic == V9FS_MAGIC;
}

int disk_measure(int root, struct disk_facts *facts)
{
    struct stat directory;
    struct statfs filesystem;
    if (fstat(root, &directory) < 0 || fstatfs(root, &filesystem) < 0)
        return last_errno();
    *facts = (struct disk_facts){
        .device = directory.st_dev,
        .inode = directory.st_ino,
        .size = (uint64_t)filesystem.f_blocks * (uint64_t)filesystem.f_frsize,
        .free = (uint64_t)filesystem.f_bavail * (uint64_t)filesystem.f_frsize,
        .read_only = (filesystem.f_flags & ST_RDONLY) != 0,
        .defers_errors = is_remote((uint32_t)filesystem.f_type),
    };
    return 0;
}
