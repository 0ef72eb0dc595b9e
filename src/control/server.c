/* The server on POOL/control. One thread accepts, and each connection gets a thread that runs its
 * one request. No client, however slow, can keep control_stop waiting. */
#include "answer.h"
#include "progress_bar.h"
#include "wire.h"

#include "corefs/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    ACCEPT_PAUSE_US = 100000,
};

struct control_server {
    struct control_target target;
    int pool, listener;
    int stop; /* readable once the server is stopping */
    pthread_t thread;
};

struct connection {
    const struct control_server *server;
    int socket;
    pthread_t thread;
    atomic_bool ended;
    _Atomic int64_t next_progress;
};

/* Whether `fd` is ready, or has failed. False if it is not and the server is stopping. */
static bool wait_for(const struct control_server *server, int fd, short events)
{
    struct pollfd watched[] = {{.fd = fd, .events = events},
                               {.fd = server->stop, .events = POLLIN}};
    (void)TEMP_FAILURE_RETRY(poll(watched, G_N_ELEMENTS(watched), -1));
    return watched[0].revents != 0;
}

static bool is_ready(int fd, short events)
{
    return poll(&(struct pollfd){.fd = fd, .events = events}, 1, 0) > 0;
}

static bool is_stopping(const struct control_server *server)
{
    return is_ready(server->stop, POLLIN);
}

static bool tell(const struct connection *connection, enum message_kind kind, const void *payload,
                 size_t length)
{
    int rc = wire_send(connection->socket, kind, payload, length);
    while (rc == -EAGAIN && wait_for(connection->server, connection->socket, POLLOUT))
        rc = wire_send(connection->socket, kind, payload, length);
    return rc == 0;
}

static bool tell_text(const struct connection *connection, enum message_kind kind,
                      const GString *text)
{
    const size_t most = MAX_MESSAGE - 1;
    for (size_t at = 0; at < text->len; at += most)
        if (!tell(connection, kind, text->str + at, MIN(most, text->len - at)))
            return false;
    return true;
}

static bool report_progress(void *context, const struct activity *activity)
{
    struct connection *connection = context;
    const int64_t now = clock_ms();
    if (activity->name && now >= connection->next_progress) {
        connection->next_progress = now + REDRAW_MS;
        const struct progress_line line = progress_describe(activity);
        (void)wire_send(connection->socket, MESSAGE_PROGRESS, &line, sizeof line);
    }
    return !is_ready(connection->socket, POLLRDHUP) && !is_stopping(connection->server);
}

static int check_user(int socket, struct error *err)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &length) == 0 &&
        (peer.uid == 0 || peer.uid == geteuid()))
        return 0;
    return error_set(err, -EACCES, "another user has the pool open; run this as them or root");
}

/* A daemon serves until it is unmounted. A command only lets others look over its shoulder. */
static bool will_serve(const struct control_target *target, const struct request *request)
{
    return target->mountpoint ? target->is_mounted(target->context)
                              : operation_has(request->operation, GLANCE);
}

/* -ECANCELED sends the client away to try again. */
static int run_request(struct connection *connection, struct reply *reply, struct error *err)
{
    const struct control_server *server = connection->server;
    if (!wait_for(server, connection->socket, POLLIN))
        return -ECANCELED;
    g_autofree char *bytes = g_malloc(MAX_MESSAGE);
    const ssize_t length = wire_receive(connection->socket, bytes);
    if (length < 0)
        return error_sys(err, (int)length, "read the request");

    struct request request;
    int rc = check_user(connection->socket, err);
    if (rc == 0)
        rc = request_parse(bytes, (size_t)length, &request, err);
    if (rc < 0)
        return rc;
    if (is_stopping(server) || !will_serve(&server->target, &request) ||
        !tell(connection, MESSAGE_STARTED, "", 0))
        return -ECANCELED;
    const struct progress progress = {report_progress, connection};
    return answer(&(struct call){&server->target, &request, &progress, reply}, err);
}

static void *serve(void *context)
{
    struct connection *connection = context;
    AUTO(reply_release) struct reply reply = reply_new();
    struct error err = {""};
    const int rc = run_request(connection, &reply, &err);
    if (rc == -ECANCELED)
        tell(connection, MESSAGE_LATER, "", 0);
    else if (rc < 0)
        tell(connection, MESSAGE_FAILED, err.text, strlen(err.text));
    else if (tell_text(connection, MESSAGE_OUTPUT, reply.output) &&
             tell_text(connection, MESSAGE_WARNINGS, reply.warnings))
        tell(connection, MESSAGE_DONE, &(uint8_t){(uint8_t)reply.exit_code}, 1);
    (void)close(connection->socket);
    connection->ended = true;
    return NULL;
}

static void join_connection(void *context)
{
    struct connection *connection = context;
    pthread_join(connection->thread, NULL);
    g_free(connection);
}

static void *accept_connections(void *context)
{
    const struct control_server *server = context;
    g_autoptr(GPtrArray) connections = g_ptr_array_new_with_free_func(join_connection);
    while (wait_for(server, server->listener, POLLIN) && !is_stopping(server)) {
        for (guint i = connections->len; i-- > 0;)
            if (((struct connection *)connections->pdata[i])->ended)
                g_ptr_array_remove_index_fast(connections, i);
        const int socket = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC);
        if (socket < 0) {
            g_usleep(ACCEPT_PAUSE_US); /* out of descriptors, most likely */
            continue;
        }
        struct connection *connection = g_new0(struct connection, 1);
        connection->server = server;
        connection->socket = socket;
        connection->thread = thread_start("request", serve, connection);
        g_ptr_array_add(connections, connection);
    }
    return NULL;
}

static void server_free(struct control_server *server)
{
    const int descriptors[] = {server->listener, server->stop, server->pool};
    for (size_t i = 0; i < G_N_ELEMENTS(descriptors); i++)
        if (descriptors[i] >= 0)
            (void)close(descriptors[i]);
    g_free(server);
}

int control_start(const struct control_target *target, struct control_server **server,
                  struct error *err)
{
    struct control_server *made = g_new0(struct control_server, 1);
    made->target = *target;
    made->stop = eventfd(0, EFD_CLOEXEC);
    made->pool = made->stop < 0 ? -1 : open(target->pool, O_PATH | O_DIRECTORY | O_CLOEXEC);
    made->listener = made->pool < 0 ? last_errno() : wire_listen(made->pool);
    if (made->listener < 0) {
        const int rc = made->listener;
        server_free(made);
        return error_sys(err, rc, "make the socket %s/control", target->pool);
    }
    made->thread = thread_start("control", accept_connections, made);
    *server = made;
    return 0;
}

void control_stop(struct control_server *server)
{
    if (!server)
        return;
    wire_remove(server->pool);
    (void)eventfd_write(server->stop, 1);
    pthread_join(server->thread, NULL);
    server_free(server);
}
