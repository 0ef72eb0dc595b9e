/* What the daemon and the kernel agree on, and what all request handlers share.
 *
 * A round trip costs more than most operations, so those that can be left out are: files have no
 * state of their own, and there is no open, create, flush or release. Locks are the kernel's. */
#include "requests.h"

#include <time.h>

enum {
    BACKGROUND_REQUESTS = 64, /* readahead, direct I/O and mapped pages in flight */
    SETTLING_SECONDS = 5,
};

struct fs *fs_of(fuse_req_t request)
{
    const struct served *served = fuse_req_userdata(request);
    return served->fs;
}

struct caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);
    return (struct caller){.uid = context->uid, .gid = context->gid, .umask = context->umask};
}

double attribute_seconds(const struct stat *attributes)
{
    /* While writes are buffered, st_blocks is an estimate. */
    const bool may_be_buffered = S_ISREG(attributes->st_mode) && attributes->st_blocks > 0 &&
                                 attributes->st_ctime > time(NULL) - SETTLING_SECONDS;
    return may_be_buffered ? 1.0 : CACHE_SECONDS;
}

struct fuse_entry_param entry_for(const struct stat *attributes)
{
    return (struct fuse_entry_param){
        .ino = attributes->st_ino,
        .attr = *attributes,
        .attr_timeout = attribute_seconds(attributes),
        .entry_timeout = CACHE_SECONDS,
    };
}

void reply_status(fuse_req_t request, int rc)
{
    (void)fuse_reply_err(request, -rc);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    const struct served *served = context;
    /* Left out, so that the kernel itself truncates and clears setuid bits: ATOMIC_O_TRUNC and
     * HANDLE_KILLPRIV. So that it keeps its pages after a write: AUTO_INVAL_DATA. So that a write
     * that returns has reached the daemon, and can fail for want of space: WRITEBACK_CACHE. */
    connection->want =
        connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_EXPORT_SUPPORT |
                               FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_READDIRPLUS |
                               FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_CACHE_SYMLINKS);
    connection->max_read = served->max_read;
    connection->max_background = BACKGROUND_REQUESTS;
    connection->congestion_threshold = BACKGROUND_REQUESTS * 3 / 4;
    connection->time_gran = 1;
}

struct fuse_lowlevel_ops request_handlers(void)
{
    struct fuse_lowlevel_ops handlers = {.init = on_init};
    handle_names(&handlers);
    handle_listings(&handlers);
    handle_inodes(&handlers);
    handle_data(&handlers);
    return handlers;
}
