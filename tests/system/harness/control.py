"""Speaks to a daemon's control socket, as corefs-ctl does."""
import os
import socket


def connect(pool):
    client = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    client.settimeout(100)
    client.connect(str(pool.path / "control"))
    return client


def request(operation, path="", directory=""):
    fields = ["corefs-control 1", operation, "j", "optimal", path, "", directory, ""]
    return os.fsencode("".join(field + "\0" for field in fields))


def ask(pool, operation, path=""):
    """The output of a request that succeeds."""
    output = b""
    with connect(pool) as client:
        client.send(request(operation, path))
        while (message := client.recv(32 << 10)) != b"d\0":
            assert message[:1] in (b"s", b"p", b"o", b"w"), f"{operation} {path}: {message}"
            output += message[1:] if message[:1] == b"o" else b""
    return os.fsdecode(output)
