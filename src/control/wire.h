/* The socket POOL/control. It keeps the bounds of messages: a client sends one, its request, and
 * the server answers with several, each of which starts with its kind. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

enum {
    MAX_MESSAGE = 32 << 10,
};

enum message_kind {
    MESSAGE_STARTED = 's',  /* until this is sent, nothing has been done */
    MESSAGE_PROGRESS = 'p', /* a struct progress_line */
    MESSAGE_OUTPUT = 'o',   /* a part of the reply's text */
    MESSAGE_WARNINGS = 'w',
    /* One of these is the last. */
    MESSAGE_DONE = 'd',   /* the exit code, in one byte */
    MESSAGE_FAILED = 'f', /* the text of the error */
    MESSAGE_LATER = 'l',  /* ask again, or take the lock when it is free */
};

/* `pool` is a descriptor of the directory. The first two return a descriptor or a negative errno.
 * Only the holder of the lock may listen. */
int wire_listen(int pool);
int wire_connect(int pool);
void wire_remove(int pool);

/* Never waits: -EAGAIN when the peer is behind. */
int wire_send(int socket, enum message_kind kind, const void *payload, size_t length);
/* The message's length, 0 once the peer has gone, or a negative errno. */
ssize_t wire_receive(int socket, char message[MAX_MESSAGE]);
