/* Sends a request, shows its progress and gathers the reply. */
#include "remote.h"

#include "progress_bar.h"
#include "wire.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    GLANCE_PATIENCE_MS = 15000,
};

static void show_progress(const char *payload, size_t length)
{
    struct progress_line line = {0};
    memcpy(&line, payload, MIN(length, sizeof line));
    progress_bar_draw(&line);
}

static int gather(int socket, const struct request *request, struct reply *reply, struct error *err)
{
    char message[MAX_MESSAGE];
    const char *payload = message + 1;
    bool started = false;
    /* Monitoring must hear of a daemon that is stopped or stuck. */
    if (operation_has(request->operation, GLANCE) &&
        poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, GLANCE_PATIENCE_MS) == 0)
        return error_set(err, -ETIMEDOUT,
                         "the pool's daemon has not answered for %d s; see whether its process "
                         "is stopped",
                         GLANCE_PATIENCE_MS / 1000);
    for (ssize_t length; (length = wire_receive(socket, message) - 1) >= 0;) {
        switch (message[0]) {
        case MESSAGE_STARTED:
            started = true;
            break;
        case MESSAGE_PROGRESS:
            show_progress(payload, (size_t)length);
            break;
        case MESSAGE_OUTPUT:
            g_string_append_len(reply->output, payload, length);
            break;
        case MESSAGE_WARNINGS:
            g_string_append_len(reply->warnings, payload, length);
            break;
        case MESSAGE_DONE:
            reply->exit_code = length ? (unsigned char)*payload : 0;
            return 0;
        case MESSAGE_LATER:
            return -EAGAIN;
        default:
            return error_set(err, -EIO, "%.*s", (int)length, payload);
        }
    }
    if (!started || !operation_has(request->operation, ONCE))
        return -EAGAIN;
    return error_set(err, -ECONNRESET,
                     "the daemon ended in the middle of '%s'; see how far it came before you "
                     "try again",
                     operation_name(request->operation));
}

int remote_ask(int pool, const struct request *request, struct reply *reply, struct error *err)
{
    g_autoptr(GString) bytes = request_encode(request);
    if (bytes->len > MAX_MESSAGE)
        return error_set(err, -ENAMETOOLONG, "the operands are too long");
    const int socket = wire_connect(pool);
    if (socket == -ENOENT || socket == -ECONNREFUSED)
        return -EAGAIN;
    if (socket == -EACCES)
        return error_set(err, socket, "another user has the pool open; run this as them or root");
    if (socket < 0)
        return error_sys(err, socket, "reach the daemon");

    int rc = -EAGAIN;
    if (send(socket, bytes->str, bytes->len, MSG_NOSIGNAL) >= 0)
        rc = gather(socket, request, reply, err);
    (void)close(socket);
    progress_bar_clear();
    if (rc == -EAGAIN)
        reply_clear(reply);
    return rc;
}
