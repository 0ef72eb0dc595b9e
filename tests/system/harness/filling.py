"""Filling disks and emptying pools."""
import pytest

from .trees import MIB, checksums, sync_directory


def stuff(disk):
    """Another user of the disk takes all the room that is left."""
    with open(disk / "stuffing", "ab", buffering=0) as file, pytest.raises(OSError, match="space"):
        while True:
            file.write(bytes(MIB))


def delete(pool, sums, names):
    for name in list(names):
        (pool.mnt / name).unlink()
        del sums[name]
    sync_directory(pool.mnt)


def check_after_a_crash(pool, sums):
    sync_directory(pool.mnt)
    pool.kill()
    pool.lose(0, 1)
    assert checksums(pool.mount("norepair").mnt) == sums
