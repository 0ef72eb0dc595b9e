"""Adding, removing, replacing and resting backends, while the pool is in use."""
import contextlib
import errno
import itertools
import os
import shutil
import threading

import pytest

from harness import KIB, MIB, checksums, random_bytes, wait_until, write_file, write_tree
from harness.disks import try_unmount
from harness.layouts import check_placement
from harness.marks import exhaustive
from harness.trees import read_file


@contextlib.contextmanager
def load(pool, seed):
    """Rewrites and reads a few files all the while; any error or wrong byte fails the test."""
    stop, failures = threading.Event(), []

    def work():
        try:
            for i in itertools.takewhile(lambda _: not stop.wait(0.01), itertools.count()):
                data = random_bytes(seed + i, 50 * KIB + i % 7 * 100 * KIB)
                write_file(pool.mnt / f"busy{i % 4}", data)
                assert read_file(pool.mnt / f"busy{i % 4}") == data
            for path in pool.mnt.glob("busy*"):
                path.unlink()
        except Exception as failure:
            failures.append(failure)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        wait_until(lambda: failures or (pool.mnt / "busy1").exists(), "the load to start")
        yield
    finally:
        stop.set()
        thread.join()
    assert not failures


def fill(pool, seed, files=60, size=500 * KIB):
    for i in range(files):
        write_file(pool.mnt / f"f{i}", random_bytes(seed + i, size), sync=False)
    pool.settle()
    return checksums(pool.mnt)


def assert_even(disks, within):
    used = [disk.used() for disk in disks]
    assert max(used) <= (1 + within) * min(used), used


@pytest.mark.parametrize("code, backends, added", [
    exhaustive("9,6,3", 9, 1), ("9,6,3", 9, 3), exhaustive("10,8,4", 11, 1), ("5,3,0", 5, 1)])
def test_an_added_backend_takes_its_share(in_memory, make_pool, seed, code, backends, added):
    pool = make_pool(code, backends, block_size="16K").mount()
    sums = fill(pool, seed)
    tolerance = pool.status()["tolerance"]
    with load(pool, seed):
        for _ in range(added):
            pool.ctl("add", pool.new_disk())
    pool.settle()

    assert_even(pool.disks, 0.25)
    assert check_placement(pool) == set(map(str, pool.disks))
    assert pool.status(expect=0)["tolerance"] == tolerance
    pool.lose(*pool.disks[-tolerance:])
    assert checksums(pool.mnt) == sums


@pytest.mark.parametrize("backends, mounted", [(10, True), exhaustive(13, True), (11, False)])
def test_a_removed_backend_is_drained_and_can_be_pulled(in_memory, make_pool, seed, backends,
                                                        mounted):
    pool = make_pool(backends=backends, kind="bind").mount()
    sums = fill(pool, seed)
    leaving = pool.backends[4]
    if not mounted:
        pool.unmount()
    with load(pool, seed) if mounted else contextlib.nullcontext():
        pool.ctl("remove", leaving)
        assert not os.listdir(leaving) and try_unmount(leaving.path)
    if not mounted:
        pool.mount()
    pool.settle()

    status = pool.status(expect=0)
    assert (len(status["backends"]), status["tolerance"]) == (backends - 1, 4)
    assert str(leaving) not in check_placement(pool)
    pool.lose(0, 3, 5, 8)
    assert checksums(pool.mnt) == sums


def test_a_dead_backend_can_be_removed_when_there_are_spares(make_pool, seed):
    pool = make_pool(backends=10).mount()
    sums = write_tree(pool.mnt, seed)
    pool.lose(9)
    pool.ctl("remove", pool.backends[9])
    pool.settle()
    assert pool.status(expect=0)["tolerance"] == 4 and checksums(pool.mnt) == sums


def test_a_removal_that_cannot_fit_is_refused_before_it_starts(make_pool, seed):
    pool = make_pool("4,3,0", 5, kind="tmpfs", size=8 * MIB).mount()
    write_file(pool.mnt / "f", random_bytes(seed, 24 * MIB))
    pool.settle()
    before = pool.map("f")
    assert "lack" in pool.ctl("remove", pool.backends[0], expect=range(1, 256)).stderr
    assert pool.map("f") == before and pool.status(expect=0)

    os.truncate(pool.mnt / "f", 12 * MIB)
    pool.settle()
    pool.ctl("remove", pool.backends[0])
    assert "needs at least 4" in pool.ctl("remove", pool.backends[1], expect=range(1, 256)).stderr
    assert read_file(pool.mnt / "f") == random_bytes(seed, 24 * MIB)[:12 * MIB]


def test_a_backend_that_still_works_is_copied_to_its_replacement(in_memory, make_pool, seed):
    pool = make_pool().mount()
    sums = fill(pool, seed)
    old, new = pool.backends[6], pool.new_disk()
    with load(pool, seed):
        pool.ctl("replace", old, new)
        wait_until(lambda: pool.status()["state"] == "healthy", "the copy to end")
    pool.settle()

    assert pool.metrics()["corefs_blocks_repaired_total"] == 0 and not os.listdir(old)
    assert pool.status()["tolerance"] == 4 and str(old) not in check_placement(pool)
    pool.lose(0, 1, 2, 3)
    assert checksums(pool.mnt) == sums


@pytest.mark.parametrize("mounted", [True, False], ids=["norepair", "unmounted"])
def test_status_says_how_to_finish_replacing_a_backend_that_works(make_pool, seed, mounted):
    pool = make_pool().mount("norepair")
    write_tree(pool.mnt, seed)
    pool.settle()
    if not mounted:
        pool.unmount()
    pool.ctl("replace", pool.backends[6], pool.new_disk())
    status = pool.status(expect=1)
    assert status["summary"].startswith(f"{pool.backends[6]} is being replaced.")
    assert status["next"] == [
        f"to finish the replacement, run: corefs-fsck --quick --repair {pool.path}"]
    pool.fsck("--quick", "--repair")
    pool.status(expect=0)


def test_a_replacement_that_dies_half_way_can_be_replaced_too(make_pool, seed):
    pool = make_pool().mount("norepair")
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    first, second = pool.new_disk(), pool.new_disk()
    pool.lose(0)
    pool.ctl("replace", pool.backends[0], first)
    write_file(pool.mnt / "late", random_bytes(seed, MIB))
    pool.settle()
    pool.lose(first)
    pool.ctl("replace", first, second)
    pool.fsck("--repair", expect=1)
    pool.settle()

    status = pool.status(expect=0)
    assert (len(status["backends"]), status["tolerance"]) == (9, 4)
    assert checksums(pool.mnt).items() > sums.items()


def test_offline_lets_go_under_load_and_online_catches_up_at_a_new_path(make_pool, seed):
    pool = make_pool(kind="bind").mount()
    sums = write_tree(pool.mnt, seed)
    disk = pool.backends[2]
    with load(pool, seed):
        pool.ctl("offline", disk)
        assert try_unmount(disk.path)
        disk.present = False
        assert pool.state_of(disk) == "offline"
        write_file(pool.mnt / "missed", random_bytes(seed, MIB))
    pool.remount()
    assert pool.state_of(disk) == "offline"

    with load(pool, seed):
        disk.move(pool.root / "elsewhere")
        pool.ctl("online", disk)
        wait_until(lambda: pool.status()["state"] == "healthy", "it to catch up")
    assert [pool.log().count(f" is {state}\n") for state in ("offline", "online")] == [1, 1]
    pool.settle()
    pool.lose(0, 1, 3, 4)
    assert checksums(pool.mnt).items() > sums.items()


def test_a_backend_brought_back_at_a_dead_ones_path_is_not_taken_for_it(make_pool, seed):
    pool = make_pool("4,2,0").mount()
    sums = write_tree(pool.mnt, seed)
    live, dead = pool.backends[:2]
    pool.ctl("offline", live)
    shutil.rmtree(dead)
    live.path.rename(dead.path)
    pool.ctl("online", dead.path)
    assert (pool.state_of(dead.path), pool.state_of(live.path)) == ("online", "missing")
    pool.ctl("replace", live.path, pool.new_disk())
    pool.settle()
    assert pool.status(expect=0)["tolerance"] == 2 and checksums(pool.mnt) == sums


@pytest.mark.parametrize("sizes", [[8, 8, 8, 16, 16, 16, 24, 24], [8, 8, 8, 8, 8, 8, 64]])
def test_unequal_backends_fill_in_proportion_as_far_as_the_rules_allow(make_pool, seed, sizes):
    pool = make_pool("4,3,2", len(sizes), kind="tmpfs", size=[size * MIB for size in sizes],
                     block_size="16K").mount()
    promised = os.statvfs(pool.mnt)
    fill(pool, seed, files=promised.f_bavail * promised.f_frsize * 6 // 10 // (240 * KIB),
         size=240 * KIB)

    total = sum(disk.used() for disk in pool.disks)
    unsaturated = [disk.used() / (size * MIB) for disk, size in zip(pool.disks, sizes)
                   if disk.used() < 0.95 * total / 4]
    assert len(unsaturated) >= len(sizes) - 1
    assert max(unsaturated) - min(unsaturated) <= 0.15, unsaturated
    check_placement(pool)


def test_below_the_floor_nothing_changes_until_a_backend_is_replaced(make_pool, seed):
    pool = make_pool().mount()
    sums = write_tree(pool.mnt, seed)
    pool.lose(0, 1, 2)
    pool.status(expect=1)
    with pytest.raises(OSError) as refusal:
        (pool.mnt / "dir0/file0").unlink()
    assert refusal.value.errno == errno.EROFS and "writes are refused" in pool.log()
    pool.ctl("replace", pool.backends[0], pool.backends[0])
    write_file(pool.mnt / "again", b"written")
    assert checksums(pool.mnt).items() > sums.items()
