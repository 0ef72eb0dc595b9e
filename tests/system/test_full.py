"""Full disks: writers get ENOSPC, nothing acknowledged is lost, and deleting frees space."""
import concurrent.futures
import errno
import itertools
import os
import shutil
import time

import pytest

from harness import KIB, MIB, checksums, random_bytes, wait_until, write_file
from harness.disks import held_shut
from harness.filling import check_after_a_crash, delete, stuff
from harness.marks import exhaustive
from harness.trees import digest

pytestmark = pytest.mark.usefixtures("in_memory")


def available(path):
    facts = os.statvfs(path)
    return facts.f_bavail * facts.f_frsize


def fill(pool, seed, size, prefix="file", most=5000):
    """Writes synced files until ENOSPC, and returns the sums of those that were acknowledged."""
    sums = {}
    for i in range(most):
        name, data = f"{prefix}{i}", random_bytes(f"{seed}{prefix}{i}", size)
        try:
            write_file(pool.mnt / name, data)
        except OSError as error:
            assert error.errno == errno.ENOSPC
            (pool.mnt / name).unlink(missing_ok=True)
            return sums
        sums[name] = digest(data)
    raise AssertionError("the pool never filled")


@pytest.mark.parametrize("sizes", [
    exhaustive([16] * 9), [12, 12, 16, 16, 16, 16, 20, 20, 24, 24, 32, 64],
    exhaustive([12] + [32] * 8)], ids=["equal", "unequal", "one small"])
def test_nine_tenths_of_what_df_promised_fits_and_deleting_frees_it(make_pool, seed, sizes):
    pool = make_pool(backends=len(sizes), kind="tmpfs", size=[size * MIB for size in sizes]).mount()
    promised, size = available(pool.mnt), 700 * KIB
    assert promised > 0.7 * 9 * min(sizes) * MIB / 2
    sums = fill(pool, seed, size)
    print(f"{len(sums) * size / promised:.3f} of {promised} fitted")
    assert len(sums) * size >= 0.9 * promised
    pool.settle()
    status = pool.status(expect=0)
    assert (status["rows_ungrouped"], status["tolerance"]) == (0, 4)

    count = len(sums)
    delete(pool, sums, list(sums)[::2])
    sums.update(fill(pool, seed, size, "again"))
    assert len(sums) >= 0.9 * count
    check_after_a_crash(pool, sums)


def test_a_pool_full_of_small_files_can_be_emptied(make_pool, seed):
    pool = make_pool("5,3,2", kind="tmpfs", size=6 * MIB).mount()
    promised = available(pool.mnt)
    sums = fill(pool, seed, 20 * KIB)
    assert checksums(pool.remount().mnt) == sums
    delete(pool, sums, sums)
    pool.settle()
    assert available(pool.mnt) > 0.9 * promised


def test_a_check_does_not_keep_a_writer_from_the_room_that_was_freed(make_pool, seed):
    pool = make_pool("3,2,1", kind="tmpfs", size=64 * MIB).mount()
    sums = fill(pool, seed, 8 * MIB)
    pool.settle()
    snapshot = max(pool.backends[0].files.glob("meta/snapshot-*"))
    with concurrent.futures.ThreadPoolExecutor(1) as threads:
        with held_shut(snapshot) as is_wanted:
            check = threads.submit(pool.fsck, "--quick")
            wait_until(is_wanted, "the check to read the snapshot")
            delete(pool, sums, list(sums)[:2])
            write_file(pool.mnt / "new", data := random_bytes(seed, 10 * MIB))
            assert not check.done()
        assert check.result()["recoverable"]
    assert checksums(pool.mnt) == {**sums, "new": digest(data)}


def test_an_overwrite_that_finds_no_room_leaves_old_or_new_bytes(make_pool, seed):
    pool = make_pool("5,3,2", kind="tmpfs", size=8 * MIB).mount()
    old, new = random_bytes(seed, 4 * MIB), random_bytes(seed + 1, 4 * MIB)
    write_file(pool.mnt / "victim", old)
    sums = fill(pool, seed, 200 * KIB)
    try:
        with open(pool.mnt / "victim", "r+b") as file:
            file.write(new)
            file.flush()
            os.fsync(file.fileno())
        old = new
    except OSError as error:
        assert error.errno == errno.ENOSPC
    found = (pool.remount().mnt / "victim").read_bytes()
    pages = [slice(at, at + 4 * KIB) for at in range(0, len(old), 4 * KIB)]
    assert len(found) == len(old) and all(found[page] in (old[page], new[page]) for page in pages)
    (pool.mnt / "victim").unlink()
    check_after_a_crash(pool, sums)


def test_writes_go_to_the_others_when_one_backend_of_many_fills(make_pool, seed):
    pool = make_pool(backends=10, kind="tmpfs", size=12 * MIB).mount()
    promised = available(pool.mnt)
    stuff(pool.metadata_holders()[0])
    sums = fill(pool, seed, 700 * KIB)
    assert len(sums) * 700 * KIB > 0.75 * promised
    pool.settle()
    assert pool.status()["blocks_lost"] == 0
    check_after_a_crash(pool, sums)


@pytest.mark.parametrize("count", [1, 9], ids=["one", "all"])
def test_backends_filled_by_others_give_enospc_and_deleting_works(make_pool, seed, count):
    pool = make_pool(kind="tmpfs", size=12 * MIB).mount()
    sums = {}
    for i in range(24):
        write_file(pool.mnt / f"old{i}", data := random_bytes(seed + i, MIB))
        sums[f"old{i}"] = digest(data)
    pool.settle()
    for disk in pool.backends[:count]:
        stuff(disk)
    sums.update(fill(pool, seed, 300 * KIB))
    assert checksums(pool.remount().mnt) == sums

    delete(pool, sums, [name for name in sums if name != "old7"])
    pool.settle()
    more = fill(pool, seed, 300 * KIB, "again")
    assert len(more) * 300 * KIB > 8 * MIB
    check_after_a_crash(pool, {**sums, **more})


def test_repair_goes_on_when_a_full_backend_has_room_again(make_pool, seed):
    pool = make_pool("5,4,0", kind="tmpfs", size=16 * MIB).mount("quiet_period=0")
    write_file(pool.mnt / "file", random_bytes(seed, MIB))
    pool.settle()
    block = next(block for block in pool.blocks("file")
                 if block.disk not in pool.metadata_holders())
    block.corrupt()
    stuff(block.disk)
    assert pool.fsck("--repair", expect=4)["blocks_lost"] == 1
    time.sleep(1)  # for the daemon's own try
    (block.disk / "stuffing").unlink()
    wait_until(lambda: pool.status()["state"] == "healthy", "the repair")


@pytest.mark.parametrize("ending", ["room is made", "a crash", "a crash and no room"])
def test_a_full_database_disk_gives_enospc_and_loses_nothing(make_pool, seed, ending):
    pool = make_pool(pool_kind="tmpfs", pool_size=8 * MIB).mount()
    sums = {}
    for name in "ab":
        write_file(pool.mnt / name, data := random_bytes(f"{seed}{name}", MIB))
        sums[name] = digest(data)
    stuff(pool.home)
    sums.update(fill(pool, seed, 1000))
    assert "database" in pool.ctl("status", expect=1).stdout
    delete(pool, sums, ["a"])
    assert checksums(pool.mnt) == sums

    if ending != "room is made":
        pool.kill()
    if ending == "a crash and no room":
        shutil.rmtree(pool.path)
        pool.path = pool.root / "elsewhere"
        pool.recover()
    (pool.home / "stuffing").unlink()
    if not pool.daemon:
        pool.mount()
    names = (f"later{i}" for i in itertools.count())

    def write_one():
        try:
            write_file(pool.mnt / (name := next(names)), b"later")
        except OSError as error:
            assert error.errno == errno.ENOSPC
            return None
        return name

    sums[wait_until(write_one, "writes to work again")] = digest(b"later")
    check_after_a_crash(pool, sums)
