/* Requests about names. An entry that reaches the kernel is a hold on its inode until the kernel
 * forgets it; the hold of one that does not reach it is given back here. */
#include "requests.h"

#include <errno.h>

static void reply_entry(fuse_req_t request, int rc, const struct stat *attributes)
{
    if (rc < 0) {
        reply_status(request, rc);
        return;
    }
    struct fs *fs = fs_of(request);
    const struct fuse_entry_param entry = entry_for(attributes);
    if (fuse_reply_entry(request, &entry) != 0)
        fs_forget(fs, id_of(entry.ino), 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    static const struct fuse_entry_param absent = {.entry_timeout = CACHE_SECONDS};
    struct stat found;
    const int rc = fs_lookup(fs_of(request), id_of(directory), name, &found);
    if (rc == -ENOENT)
        (void)fuse_reply_entry(request, &absent);
    else
        reply_entry(request, rc, &found);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        fs_forget(fs_of(request), id_of(forgets[i].ino), forgets[i].nlookup);
    fuse_reply_none(request);
}

static void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t holds)
{
    on_forget_multi(request, 1, &(struct fuse_forget_data){inode, holds});
}

static void make(fuse_req_t request, fuse_ino_t directory, const char *name,
                 const struct new_inode *wanted)
{
    const struct caller caller = caller_of(request);
    struct stat made;
    const int rc = fs_make(fs_of(request), &caller, id_of(directory), name, wanted, &made);
    reply_entry(request, rc, &made);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, directory, name, &(struct new_inode){.mode = mode, .device = device});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    make(request, directory, name, &(struct new_inode){.mode = S_IFDIR | (mode & ALLPERMS)});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
                       const char *name)
{
    make(request, directory, name, &(struct new_inode){.mode = S_IFLNK, .target = target});
}

static void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
    struct stat linked;
    const int rc = fs_link(fs_of(request), id_of(inode), id_of(directory), name, &linked);
    reply_entry(request, rc, &linked);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_status(request, fs_unlink(fs_of(request), id_of(directory), name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_status(request, fs_rmdir(fs_of(request), id_of(directory), name));
}

static void on_rename(fuse_req_t request, fuse_ino_t from_directory, const char *from_name,
                      fuse_ino_t to_directory, const char *to_name, unsigned flags)
{
    reply_status(request, fs_rename(fs_of(request), id_of(from_directory), from_name,
                                    id_of(to_directory), to_name, flags));
}

void handle_names(struct fuse_lowlevel_ops *handlers)
{
    handlers->lookup = on_lookup;
    handlers->forget = on_forget;
    handlers->forget_multi = on_forget_multi;
    handlers->mknod = on_mknod;
    handlers->mkdir = on_mkdir;
    handlers->symlink = on_symlink;
    handlers->link = on_link;
    handlers->unlink = on_unlink;
    handlers->rmdir = on_rmdir;
    handlers->rename = on_rename;
}
