/* Makes, finds and uses the control socket. */
#include "wire.h"

#include "corefs/error.h"

#include <errno.h>
#include <glib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static const char SOCKET_NAME[] = "control";

/* An address holds 107 bytes and POOL may be longer, so the way leads through its descriptor. */
static struct sockaddr_un address_in(int pool)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    g_snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s", pool, SOCKET_NAME);
    return address;
}

static int abandon(int fd)
{
    const int rc = last_errno();
    if (fd >= 0)
        (void)close(fd);
    return rc;
}

int wire_listen(int pool)
{
    const struct sockaddr_un address = address_in(pool);
    wire_remove(pool);
    const int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    /* The file that bind makes has the mode of the socket. */
    if (fd < 0 || fchmod(fd, S_IRUSR | S_IWUSR) < 0 ||
        bind(fd, (const struct sockaddr *)&address, sizeof address) < 0 ||
        listen(fd, SOMAXCONN) < 0)
        return abandon(fd);
    return fd;
}

int wire_connect(int pool)
{
    const struct sockaddr_un address = address_in(pool);
    const int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, (const struct sockaddr *)&address, sizeof address) < 0)
        return abandon(fd);
    return fd;
}

void wire_remove(int pool)
{
    (void)unlinkat(pool, SOCKET_NAME, 0);
}

int wire_send(int socket, enum message_kind kind, const void *payload, size_t length)
{
    g_autoptr(GString) message = g_string_sized_new(length + 1);
    g_string_append_c(message, (char)kind);
    g_string_append_len(message, payload, (gssize)length);
    const ssize_t sent = send(socket, message->str, message->len, MSG_DONTWAIT | MSG_NOSIGNAL);
    return sent < 0 ? last_errno() : 0;
}

ssize_t wire_receive(int socket, char message[MAX_MESSAGE])
{
    const ssize_t length = TEMP_FAILURE_RETRY(recv(socket, message, MAX_MESSAGE, MSG_TRUNC));
    if (length < 0)
        return last_errno();
    return length > MAX_MESSAGE ? -EMSGSIZE : length;
}
