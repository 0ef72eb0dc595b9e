"""Directories that stand for disks, and the real faults that they can suffer."""
import contextlib
import fcntl
import os
import re
import signal
import struct
import subprocess

import pytest

from . import isolation
from .commands import run, wait_until

EXT4_IOC_SHUTDOWN, EXT4_NO_LOG_FLUSH = 0x8004587D, 2
MS_RDONLY, MS_REMOUNT, MS_BIND, MNT_DETACH = 1, 0x20, 0x1000, 2


def is_mounted(path):
    """From the mount table, so it never waits on a filesystem."""
    with open("/proc/self/mountinfo", "rb") as table:
        points = [line.split(b" ")[4] for line in table]
    return os.fsencode(path) in [
        re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), point) for point in points]


def bind(source, target):
    isolation.checked(isolation.libc.mount(bytes(source), bytes(target), None, MS_BIND, None))


def try_unmount(path, lazy=False):
    return isolation.libc.umount2(bytes(path), MNT_DETACH if lazy else 0) == 0


def unmount(path, lazy=False):
    wait_until(lambda: try_unmount(path, lazy), f"{path} to be free to unmount")


@contextlib.contextmanager
def held_shut(path):
    """Whoever opens the file waits. Yields a function that says whether somebody does."""
    signal.signal(signal.SIGIO, signal.SIG_IGN)  # which the holder of a lease is sent
    with open(path, "rb") as file:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        yield lambda: fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK


class Disk:
    """A directory that can be lost and brought back. It serves wherever a path does.

    kind    what it is                              how it is lost
    dir     a plain directory                       renamed, leaving an empty one
    bind    a bind mount                            unmounted
    tmpfs   a tmpfs of `size` bytes                 unmounted
    ext4    loop-mounted, of `size` bytes (root)    unmounted; its power can be cut
    bindfs  a FUSE mount                            unmounted; it can hang

    `path` is where the pool sees it, and `files` is where its contents are, even while it is lost.
    """

    def __init__(self, path, kind="dir", size=64 << 20):
        self.path, self.kind = path, kind
        self.behind = path.parent / ".behind" / path.name
        self.image = self.behind.with_name(path.name + ".image")
        self.present = self.powered = False
        self.server = None
        self.path.mkdir(parents=True)
        self.behind.mkdir(parents=True)
        if kind == "tmpfs":
            run("mount", "-t", "tmpfs", "-o", f"size={size},mode=755", "tmpfs", self.behind)
        elif kind == "ext4":
            self.format(size)
        self.restore()

    def __fspath__(self):
        return str(self.path)

    __str__ = __repr__ = __fspath__

    def __truediv__(self, name):
        return self.path / name

    @property
    def files(self):
        return self.path if self.kind == "dir" and self.present else self.behind

    def format(self, size):
        if not isolation.REAL_ROOT or not os.path.exists("/dev/loop-control"):
            pytest.skip("cannot mount: loop devices need root")
        with open(self.image, "wb") as image:
            image.truncate(size)
        run("mkfs.ext4", "-q", "-b", 4096, "-m", 0, "-E", "lazy_journal_init=1", self.image)
        self.mount_image()

    def mount_image(self):
        run("mount", "-t", "ext4", "-o", "loop,noinit_itable", self.image, self.behind)
        self.powered = True

    def lose(self, lazy=False):
        """A plain umount, which waits for the daemon to let go, or with `lazy` umount -l."""
        if self.kind == "dir":
            self.path.rename(self.behind)
            self.path.mkdir()
        else:
            unmount(self.path, lazy)
        self.present = False

    def restore(self):
        if self.kind == "dir":
            self.behind.rename(self.path)
        elif self.kind == "bindfs":
            self.server = subprocess.Popen(["bindfs", "-f", "--no-allow-other", "--multithreaded",
                                            self.behind, self.path])
            wait_until(lambda: is_mounted(self.path), "bindfs to mount")
        else:
            bind(self.behind, self.path)
        self.present = True

    def move(self, path):
        """Brings a lost disk back at another path."""
        path.mkdir(parents=True, exist_ok=True)
        self.path = path
        self.restore()

    def set_read_only(self, read_only):
        """Remounts a tmpfs or an ext4, once nothing on it is open for writing."""
        flags = MS_REMOUNT | (MS_RDONLY if read_only else 0)
        wait_until(lambda: isolation.libc.mount(None, bytes(self.path), None, flags, None) == 0,
                   f"{self.path} to be remounted")

    def hang(self):
        self.server.send_signal(signal.SIGSTOP)

    def resume(self):
        if self.server:
            self.server.send_signal(signal.SIGCONT)

    def cut_power(self):
        """Stops an ext4 at once: what was not synced is gone, and every call gives EIO."""
        if not self.powered:
            return
        self.powered = False
        fd = os.open(self.behind, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.ioctl(fd, EXT4_IOC_SHUTDOWN, struct.pack("I", EXT4_NO_LOG_FLUSH))
        finally:
            os.close(fd)

    def power_on(self):
        """Mounts an ext4 again after a cut. If it was lost, it stays so."""
        present = self.present
        if present:
            self.lose()
        unmount(self.behind)
        self.mount_image()
        if present:
            self.restore()

    def used(self):
        """Bytes in its segments."""
        return sum(path.stat().st_size for path in self.files.glob("segments/*"))
