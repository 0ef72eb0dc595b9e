/* corefs-fsck --extract: walks the namespace and makes a copy of it in a directory.
 *
 * One directory is open at a time, so a tree may be of any depth. Each stays private until it is
 * complete, so no other user can steer where the copy goes. A file that cannot be made is listed,
 * and the rest goes on, unless the destination is full. */
#include "extract.h"

#include "json_out.h"
#include "paths.h"
#include "status.h"

#include "corefs/clock.h"
#include "corefs/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    DIRECTORY_FLAGS = O_RDONLY | O_DIRECTORY | O_CLOEXEC,
};

/* A directory that has been entered. */
struct level {
    struct inode inode;
    uint64_t cookie;    /* of the last entry taken */
    size_t path_length; /* of its path */
};

struct walk {
    struct extraction extraction;
    struct meta *meta;
    int root, here;
    GArray *levels;
    GString *path;     /* within the pool, of the entry at hand */
    GHashTable *whole; /* inode id to the path of its intact copy, for those with more names */
    uint64_t files, without_attributes;
    GPtrArray *lost_files;
    GString *losses; /* the same, with the ranges or the cause */
};

static int made(int result, struct error *err)
{
    const int rc = result < 0 ? last_errno() : result;
    return rc < 0 ? error_sys(err, rc, "create") : rc;
}

static int finish(struct walk *walk, const struct inode *inode, const char *name, struct error *err)
{
    bool complete = true;
    const int rc = extract_attributes(walk->meta, inode, walk->here, name, &complete, err);
    walk->without_attributes += !complete;
    return rc;
}

static void note_ranges(struct walk *walk, const GArray *lost)
{
    g_ptr_array_add(walk->lost_files, g_strdup(walk->path->str));
    for (guint i = 0; i < lost->len; i++) {
        const struct byte_range *range = &g_array_index(lost, struct byte_range, i);
        say(walk->losses,
            "%s: bytes %" PRIu64 " to %" PRIu64 " are lost, and are zeros in the copy",
            walk->path->str, range->from, range->to - 1);
    }
}

static int copy_file(struct walk *walk, const struct inode *inode, const char *name,
                     struct error *err)
{
    const int fd =
        made(openat(walk->here, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600), err);
    if (fd < 0)
        return fd;
    g_autoptr(GArray) lost = g_array_new(FALSE, FALSE, sizeof(struct byte_range));
    int rc = extract_data(&walk->extraction, inode, fd, lost, err);
    if (close(fd) < 0 && rc == 0) {
        rc = last_errno();
        error_write_cause(err, rc, "write");
    }
    if (rc < 0) {
        (void)unlinkat(walk->here, name, 0);
        return rc;
    }
    if (lost->len)
        note_ranges(walk, lost);
    return 0;
}

static int copy_link(const struct walk *walk, const struct inode *inode, const char *name,
                     struct error *err)
{
    meta_lock(walk->meta);
    g_autofree char *target = inode_target(walk->meta, inode->id);
    const int rc = meta_unlock(walk->meta, err);
    return rc < 0 ? rc : made(symlinkat(target ? target : "", walk->here, name), err);
}

static int copy_leaf(struct walk *walk, const struct inode *inode, const char *name,
                     struct error *err)
{
    const char *first = g_hash_table_lookup(walk->whole, &inode->id.value);
    if (first && linkat(walk->root, first + 1, walk->here, name, 0) == 0)
        return 0;
    const guint lost_before = walk->lost_files->len;
    int rc = 0;
    if (S_ISREG(inode->mode))
        rc = copy_file(walk, inode, name, err);
    else if (S_ISLNK(inode->mode))
        rc = copy_link(walk, inode, name, err);
    else
        rc = made(mknodat(walk->here, name, (inode->mode & S_IFMT) | 0600, inode->device), err);
    if (rc < 0)
        return rc;
    if (inode->links > 1 && walk->lost_files->len == lost_before)
        g_hash_table_insert(walk->whole, g_memdup2(&inode->id.value, sizeof inode->id.value),
                            g_strdup(walk->path->str));
    return finish(walk, inode, name, err);
}

static int move_to(struct walk *walk, const char *name, struct error *err)
{
    const int fd = made(openat(walk->here, name, DIRECTORY_FLAGS | O_NOFOLLOW), err);
    if (fd < 0)
        return fd;
    (void)close(walk->here);
    walk->here = fd;
    return 0;
}

static int enter(struct walk *walk, const struct inode *inode, const char *name, struct error *err)
{
    for (guint i = 0; i < walk->levels->len; i++)
        if (g_array_index(walk->levels, struct level, i).inode.id.value == inode->id.value)
            return error_set(err, -ELOOP, "the directory contains itself");
    int rc = made(mkdirat(walk->here, name, 0700), err);
    if (rc == 0)
        rc = move_to(walk, name, err);
    const struct level level = {.inode = *inode, .path_length = walk->path->len};
    if (rc == 0)
        g_array_append_val(walk->levels, level);
    return rc;
}

static int leave(struct walk *walk, struct error *err)
{
    const guint depth = walk->levels->len - 1;
    const struct inode inode = g_array_index(walk->levels, struct level, depth).inode;
    g_array_set_size(walk->levels, depth);
    if (depth == 0)
        return finish(walk, &inode, ".", err);
    const int rc = move_to(walk, "..", err);
    return rc < 0 ? rc : finish(walk, &inode, strrchr(walk->path->str, '/') + 1, err);
}

/* Takes the next entry of the current directory, or leaves it. */
static int step(struct walk *walk, struct error *err)
{
    struct level *level = &g_array_index(walk->levels, struct level, walk->levels->len - 1);
    g_string_truncate(walk->path, level->path_length);
    struct entry entry;
    struct inode inode;
    meta_lock(walk->meta);
    const bool more = entries_list(walk->meta, level->inode.id, level->cookie, &entry, 1) == 1;
    const bool known = more && inode_get(walk->meta, entry.inode, &inode);
    int rc = meta_unlock(walk->meta, err);
    if (rc < 0 || !more)
        return rc < 0 ? rc : leave(walk, err);

    level->cookie = entry.cookie;
    g_string_append_printf(walk->path, "/%s", entry.name);
    if (!known || strchr(entry.name, '/'))
        rc = error_set(err, -EBADMSG, "its entry in the database is damaged");
    else if (S_ISDIR(inode.mode))
        rc = enter(walk, &inode, entry.name, err);
    else if ((rc = copy_leaf(walk, &inode, entry.name, err)) == 0)
        walk->files++;
    if (rc == -ENOSPC || rc == -EDQUOT || rc == -EROFS || rc == -ECANCELED)
        return error_wrap(err, rc, "%s", walk->path->str);
    if (rc < 0) {
        g_ptr_array_add(walk->lost_files, g_strdup(walk->path->str));
        say(walk->losses, "%s: not copied: %s", walk->path->str, err->text);
    }
    return extraction_advance(&walk->extraction, 0, err);
}

static int copy_tree(struct walk *walk, struct error *err)
{
    struct level top = {0};
    meta_lock(walk->meta);
    const bool found = inode_get(walk->meta, ROOT_INODE, &top.inode);
    const struct capacity capacity = store_capacity(walk->extraction.store);
    int rc = meta_unlock(walk->meta, err);
    if (rc == 0 && !found)
        rc = error_set(err, -EBADMSG, "the database has no root directory");
    walk->extraction.activity.total = capacity.total - capacity.available;
    g_array_append_val(walk->levels, top);
    while (rc == 0 && walk->levels->len)
        rc = step(walk, err);
    if (rc == 0 && syncfs(walk->root) < 0) {
        rc = last_errno();
        error_write_cause(err, rc, "sync");
    }
    return rc;
}

static void report(const struct walk *walk, const struct call *call)
{
    struct reply *reply = call->reply;
    const uint64_t bytes = walk->extraction.activity.done;
    reply->exit_code = walk->lost_files->len ? FSCK_DAMAGED : FSCK_CLEAN;
    if (walk->without_attributes)
        say(reply->warnings, "The owner or another attribute of %s could not be set.",
            counted(walk->without_attributes, "file").text);
    if (call->request->json) {
        json_object *root = json_object_new_object();
        put_flag(root, "recoverable", walk->lost_files->len == 0);
        put_number(root, "files_extracted", walk->files);
        put_texts(root, "lost_files", walk->lost_files);
        print_json(reply->output, root);
        g_string_append(reply->warnings, walk->losses->str);
        return;
    }
    g_string_append(reply->output, walk->losses->str);
    say(reply->output, "Extracted %s (%s) to %s.", counted(walk->files, "file").text,
        text_size(bytes).text, call->request->directory);
    if (walk->lost_files->len)
        say(reply->output, "Not whole: %s, listed above.",
            counted(walk->lost_files->len, "file").text);
}

/* Returns a descriptor of the directory, which is empty and private. */
static int open_destination(const struct call *call, struct error *err)
{
    const char *path = call->request->directory;
    struct meta *meta = store_meta(call->target->store);
    meta_lock(meta);
    g_autoptr(GArray) backends = backends_list(meta);
    int rc = meta_unlock(meta, err);
    char real[PATH_MAX];
    if (rc == 0)
        rc = path_follow(path, store_options(call->target->store)->io_deadline_ms, real, err);
    for (guint i = 0; rc == 0 && i < backends->len; i++) {
        const char *backend = g_array_index(backends, struct backend_record, i).path;
        if (path_below(real, backend))
            rc = error_set(err, -EINVAL, "it is in the backend %s; give another place", backend);
    }
    if (rc == 0 && mkdir(path, 0700) < 0 && errno != EEXIST)
        rc = made(-1, err);
    if (rc < 0)
        return rc;
    bool empty = true;
    if (path_is_empty(path, &empty) == 0 && !empty)
        return error_set(err, -ENOTEMPTY, "it holds files; give an empty or new directory");
    const int fd = made(open(path, DIRECTORY_FLAGS), err);
    if (fd < 0)
        return fd;
    /* Every copy would inherit them, and be open to users whom the original shuts out. */
    (void)fremovexattr(fd, "system.posix_acl_default");
    (void)fremovexattr(fd, "system.posix_acl_access");
    (void)fchmod(fd, 0700);
    return fd;
}

int answer_extract(const struct call *call, struct error *err)
{
    const int root = open_destination(call, err);
    if (root < 0)
        return error_wrap(err, root, "extract to %s", call->request->directory);
    g_autoptr(GArray) levels = g_array_new(FALSE, FALSE, sizeof(struct level));
    g_autoptr(GString) path = g_string_new(NULL);
    g_autoptr(GHashTable) whole =
        g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, g_free);
    g_autoptr(GPtrArray) lost_files = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) losses = g_string_new(NULL);
    struct walk walk = {
        .extraction = {call->target->store,
                       call->progress,
                       {.name = "extract", .unit = "bytes"},
                       clock_ms()},
        .meta = store_meta(call->target->store),
        .root = root,
        .here = made(fcntl(root, F_DUPFD_CLOEXEC, 0), err),
        .levels = levels,
        .path = path,
        .whole = whole,
        .lost_files = lost_files,
        .losses = losses,
    };
    int rc = walk.here < 0 ? walk.here : copy_tree(&walk, err);
    if (rc == 0)
        report(&walk, call);
    if (walk.here >= 0)
        (void)close(walk.here);
    (void)close(root);
    /* Unlike other work it cannot be taken up again, so the client must not try. */
    rc = rc == -ECANCELED ? -EINTR : rc;
    return rc < 0 ? error_wrap(err, rc, "the copy in %s is incomplete", call->request->directory)
                  : 0;
}
