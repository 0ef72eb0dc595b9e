/* The POSIX filesystem on a pool: names, attributes, and the buffers that gather writes into rows.
 *
 * Call everything here without the meta lock, from any thread. Operations return 0 or a negative
 * errno, and log what an errno cannot say. Permissions and locks are the caller's to enforce. */
#pragma once

#include "corefs/upkeep.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

struct fs;

enum atime_rule {
    ATIME_NEVER,
    ATIME_RELATIVE, /* when it is not after the last change, or a day old */
    ATIME_STRICT,
};

struct fs_options {
    enum atime_rule atime;
    bool no_directory_atime;
    bool sync_names; /* commit each change to a directory before returning */
    bool sync_data;  /* the same for a file's bytes, where the kernel sends no fsync */
};

struct fs *fs_new(struct store *store, struct upkeep *upkeep, const struct fs_options *options);
/* Hands every write buffered so far to the store. It does not commit. */
int fs_flush(struct fs *fs, struct error *err);
/* Flushes, removes the files that have no name left, and frees `fs` whether or not that worked.
 * No other call may be running. */
int fs_close(struct fs *fs, struct error *err);

int fs_statfs(struct fs *fs, struct statvfs *figures);
/* Makes a file durable; for a directory, every file. */
int fs_sync(struct fs *fs, inode_id id);

/* On whose behalf an operation runs. */
struct caller {
    uid_t uid;
    gid_t gid;
    mode_t umask;
    const gid_t *groups; /* supplementary; only setting an access ACL looks at them */
    size_t group_count;
};

/* Names. Each call that describes an inode by name also takes a hold on it, which keeps it usable
 * after its last name has gone, until fs_forget. */

/* "." is `directory` itself, and then may be of any kind. */
int fs_lookup(struct fs *fs, inode_id directory, const char *name, struct stat *found);
void fs_forget(struct fs *fs, inode_id id, uint64_t holds);
/* A GArray of the inode_id of each inode that is held. */
GArray *fs_held(struct fs *fs);

struct new_inode {
    mode_t mode; /* its kind and permissions, before the umask */
    dev_t device;
    const char *target; /* of a symbolic link */
};

int fs_make(struct fs *fs, const struct caller *caller, inode_id directory, const char *name,
            const struct new_inode *request, struct stat *made);
int fs_link(struct fs *fs, inode_id id, inode_id directory, const char *name, struct stat *linked);
int fs_unlink(struct fs *fs, inode_id directory, const char *name);
int fs_rmdir(struct fs *fs, inode_id directory, const char *name);
/* `flags` as for renameat2. */
int fs_rename(struct fs *fs, inode_id from_directory, const char *from_name, inode_id to_directory,
              const char *to_name, unsigned flags);

enum {
    DOT_COOKIE = 1,
    DOT_DOT_COOKIE = 2,
};

/* One pass, or several, over a directory. Those that are left open end with the filesystem. */
typedef struct {
    uint64_t value;
} cursor_id;

cursor_id fs_cursor_open(struct fs *fs);
void fs_cursor_close(struct fs *fs, cursor_id cursor);

struct listing {
    cursor_id cursor;
    uint64_t after; /* 0, or the cookie of the last entry seen */
    bool hold;      /* take a hold on each entry that is accepted, "." and ".." aside */
    /* Runs under the meta lock. False refuses the entry and ends the listing. */
    bool (*accept)(void *context, const char *name, const struct stat *attributes, uint64_t cookie);
    void *context;
};

/* An entry that exists throughout a listing is seen once, whatever else changes. One that is made
 * meanwhile is left out, or a program that renames what it is shown would never reach the end. */
int fs_list(struct fs *fs, inode_id directory, const struct listing *listing);

/* Attributes. */

int fs_getattr(struct fs *fs, inode_id id, struct stat *attributes);
/* Free the target with g_free. */
int fs_readlink(struct fs *fs, inode_id id, char **target);

/* NULL leaves an attribute as it is. A time may be UTIME_NOW. */
struct attribute_change {
    const mode_t *mode;
    const uid_t *uid;
    const gid_t *gid;
    const off_t *size;
    const struct timespec *atime, *mtime;
};

int fs_setattr(struct fs *fs, inode_id id, const struct attribute_change *change,
               struct stat *attributes);

struct xattr {
    const char *name;
    const void *value;
    size_t size;
};

int fs_getxattr(struct fs *fs, inode_id id, const char *name, GBytes **value);
/* The names that the caller may see, each followed by a NUL. */
int fs_listxattr(struct fs *fs, const struct caller *caller, inode_id id, GBytes **names);
/* `flags` as for setxattr. */
int fs_setxattr(struct fs *fs, const struct caller *caller, inode_id id, const struct xattr *xattr,
                int flags);
int fs_removexattr(struct fs *fs, inode_id id, const char *name);

/* The bytes of regular files. */

/* Adds the bytes to `spans`, which is empty: fewer than `length` only at the end of the file. */
int fs_read(struct fs *fs, inode_id id, uint64_t offset, size_t length, GArray *spans);
/* Returns how many bytes were taken. They are committed within five seconds. */
ssize_t fs_write(struct fs *fs, inode_id id, uint64_t offset, const void *data, size_t length);
/* `mode` as for fallocate. Room is checked, not reserved. */
int fs_fallocate(struct fs *fs, inode_id id, int mode, uint64_t offset, uint64_t length);
/* Returns the offset that SEEK_DATA or SEEK_HOLE finds. */
off_t fs_seek(struct fs *fs, inode_id id, uint64_t offset, int whence);
/* Shares rows between the files. Returns how many bytes it covered: 0 only at the source's end. */
ssize_t fs_copy_range(struct fs *fs, inode_id source, uint64_t source_offset, inode_id target,
                      uint64_t target_offset, size_t length);
