"""The filesystems under test, each made in a folder of its own."""
import contextlib
import json
import os
import pathlib
import subprocess
from collections.abc import Callable, Iterator
from typing import Any, Optional

from .machine import make_folders, run, wait_until

GLUSTER_HOST = "127.0.1.1"


class Pool:
    """A corefs pool on directories under `disks`, with default options unless told."""

    def __init__(self, root: pathlib.Path, code: str = "9,6,3", block_size: str = "1M") -> None:
        self.path, self.mnt, self.disks = root / "pool", root / "mnt", root / "disks"
        self.mnt.mkdir()
        self.backends = make_folders(self.disks, "d", int(code.split(",")[0]))
        run("corefs-mkfs", "--allow-shared-device", "--code", code, "--block-size", block_size,
            self.path, *self.backends)

    @contextlib.contextmanager
    def mounted(self, *options: str) -> Iterator[int]:
        """Yields the daemon's process id."""
        words = ["corefs", "-f", "-o", ",".join(["rw", *options]), str(self.path), str(self.mnt)]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as daemon:
            try:
                wait_until(lambda: os.path.ismount(self.mnt), "corefs to mount")
                yield daemon.pid
            finally:
                daemon.terminate()

    def ctl(self, command: str, *words: object) -> str:
        return run("corefs-ctl", command, self.path, *words)

    def status(self) -> Any:
        return json.loads(run("corefs-ctl", "status", "--json", self.path, expect=(0, 1)))

    def lose(self, index: int) -> None:
        self.backends[index].rename(self.backends[index].with_suffix(".lost"))
        self.backends[index].mkdir()

    def restore(self, index: int) -> None:
        self.backends[index].with_suffix(".lost").rename(self.backends[index])


class System:
    """`mnt` is where to work. Only corefs has `pool` and `pid`."""

    def __init__(self, mnt: pathlib.Path, pool: Optional[Pool] = None, pid: int = 0) -> None:
        self.mnt, self.pool, self.pid = mnt, pool, pid


@contextlib.contextmanager
def mounted_on(mnt: pathlib.Path, *command: object) -> Iterator[pathlib.Path]:
    mnt.mkdir(exist_ok=True)
    run(*command, mnt)
    try:
        yield mnt
    finally:
        run("umount", "--lazy", mnt)


@contextlib.contextmanager
def bare(root: pathlib.Path) -> Iterator[System]:
    yield System(root)


@contextlib.contextmanager
def mergerfs(root: pathlib.Path) -> Iterator[System]:
    branches = ":".join(map(str, make_folders(root, "d", 9)))
    with mounted_on(root / "mnt", "mergerfs", branches) as mnt:
        yield System(mnt)


@contextlib.contextmanager
def glusterfs(root: pathlib.Path) -> Iterator[System]:
    run("ip", "link", "set", "lo", "up")
    for state in "/run", "/var/lib/glusterd", "/var/log/glusterfs":
        run("mount", "-t", "tmpfs", "-o", "X-mount.mkdir", "tmpfs", state)
    bricks = [f"{GLUSTER_HOST}:{folder}" for folder in make_folders(root, "d", 9)]
    volume = "gluster", "--mode=script", "volume"
    with subprocess.Popen(["glusterd", "--no-daemon"], stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: subprocess.run([*volume, "list"], capture_output=True)
                       .returncode == 0, "glusterd")
            run(*volume, "create", "bench", "disperse", 9, "redundancy", 3, *bricks, "force")
            run(*volume, "start", "bench")
            with mounted_on(root / "mnt", "mount", "-t", "glusterfs",
                            f"{GLUSTER_HOST}:/bench") as mnt:
                yield System(mnt)
            run(*volume, "stop", "bench")
        finally:
            server.terminate()


@contextlib.contextmanager
def corefs(root: pathlib.Path) -> Iterator[System]:
    pool = Pool(root)
    with pool.mounted() as pid:
        yield System(pool.mnt, pool, pid)


SYSTEMS: dict[str, Callable[[pathlib.Path], contextlib.AbstractContextManager[System]]] = {
    "bare": bare, "mergerfs": mergerfs, "corefs": corefs, "glusterfs": glusterfs}
