"""System calls that Python lacks, and running as another user."""
import contextlib
import ctypes
import ctypes.util
import mmap
import os
import struct

import pytest

from harness.isolation import checked, libc

AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 0x01, 0x02, 0x08, 0x10
MAX_HANDLE_SIZE = 128


@contextlib.contextmanager
def fails_with(code):
    with pytest.raises(OSError) as failure:
        yield
    assert failure.value.errno == code


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    fd = os.open(path, flags, mode)
    try:
        yield fd
    finally:
        os.close(fd)


@contextlib.contextmanager
def as_user(user, group, groups=()):
    """Takes on the ids for a while, and with them loses root's powers."""
    before = os.getgroups()
    os.setgroups(groups)
    os.setegid(group)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(before)


def rename2(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, bytes(old), AT_FDCWD, bytes(new), flags))


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("I", MAX_HANDLE_SIZE), 8 + MAX_HANDLE_SIZE)
    checked(libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0))
    return handle


@contextlib.contextmanager
def open_handle(mountpoint, handle):
    with opened(mountpoint, os.O_RDONLY) as mount:
        fd = libc.open_by_handle_at(mount, handle, os.O_RDONLY)
    checked(fd)
    try:
        yield fd
    finally:
        os.close(fd)


def write_asynchronously(fd, data, flags):
    """One write at offset 0 through io_submit(2), waited for."""
    aio = ctypes.CDLL(ctypes.util.find_library("aio"))
    aligned, context = mmap.mmap(-1, len(data)), ctypes.c_void_p()
    aligned.write(data)
    address = ctypes.addressof(ctypes.c_char.from_buffer(aligned))
    pwrite = ctypes.create_string_buffer(
        struct.pack("QIIHhIQQqQII", 0, 0, flags, 1, 0, fd, address, len(data), 0, 0, 0, 0))
    one, event = ctypes.c_long(1), (ctypes.c_int64 * 4)()
    assert aio.io_setup(1, ctypes.byref(context)) == 0
    assert aio.io_submit(context, one, (ctypes.c_void_p * 1)(ctypes.addressof(pwrite))) == 1
    assert aio.io_getevents(context, one, one, event, None) == 1 and event[2] == len(data)
    assert aio.io_destroy(context) == 0
