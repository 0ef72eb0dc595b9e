"""The copies of the metadata on disks that are full, or at their quota."""
import os
import shutil

import pytest

from harness import KIB, MIB, random_bytes, sync_directory, write_file
from harness.crash import Recording
from harness.filling import check_after_a_crash, delete, stuff

pytestmark = pytest.mark.usefixtures("in_memory")


def stuff_with_no_reserve(disks):
    for disk in disks:
        (disk / "corefs.reserve").unlink()
        stuff(disk)


def test_a_commit_that_fills_some_holders_returns_with_others_in_their_place(make_pool):
    pool = make_pool(kind="tmpfs", backends=12, size=8 * MIB).mount()
    for i in range(8000):  # so that a snapshot takes a while
        (pool.mnt / f"empty{i}").touch()
    pool.settle()
    holders = pool.metadata_holders()
    stuff_with_no_reserve(holders[:3])
    (pool.mnt / "synced").mkdir()
    sync_directory(pool.mnt)
    pool.kill()
    pool.lose(*holders[3:])
    shutil.rmtree(pool.path)
    pool.recover()
    assert (pool.mount("norepair").mnt / "synced").is_dir()


def test_a_commit_that_keeps_failing_does_not_fill_the_holder_that_takes_it(make_pool):
    pool = make_pool("4,2,0", kind="tmpfs", size=8 * MIB).mount()
    write_file(pool.mnt / "file", b"text")
    pool.settle()
    stuff_with_no_reserve(pool.backends[1:])
    (pool.mnt / "file").unlink()
    for _ in range(20):
        with pytest.raises(OSError):
            sync_directory(pool.mnt)
    assert len(list(pool.backends[0].files.glob("meta/log-*"))) <= 3
    for disk in pool.backends[1:]:
        (disk / "stuffing").unlink()
    check_after_a_crash(pool, {})


def test_a_backend_too_full_for_the_metadata_is_not_offered_it_for_ever(make_pool, seed):
    pool = make_pool("4,2,0", 5, kind="tmpfs", size=16 * MIB).mount()
    write_file(pool.mnt / "file", random_bytes(seed, MIB))
    pool.settle()
    holders = pool.metadata_holders()
    full, = set(pool.backends) - set(holders)
    stuff(full)
    pool.lose(holders[0])
    pool.ctl("settle", timeout=30)
    assert pool.status(expect=1)["metadata_copies"] == 3
    (full / "stuffing").unlink()
    pool.settle()
    assert pool.status()["metadata_copies"] == 4


def pool_with_a_file(make_pool, seed, code):
    pool = make_pool(code, kind="tmpfs", size=192 * MIB).mount()
    write_file(pool.mnt / "file", random_bytes(seed, 4 * MIB))
    pool.settle()
    return pool


def change_much(pool):
    for i in range(16):
        os.setxattr(pool.mnt, f"user.{i}", random_bytes(i, 50 * KIB))


@pytest.mark.parametrize("ending", ["unmount", "kill"])
def test_a_full_pool_can_be_emptied_after_a_long_last_commit(make_pool, seed, ending):
    pool = pool_with_a_file(make_pool, seed, "3,2,0")
    change_much(pool)
    if ending == "kill":
        sync_directory(pool.mnt)
    getattr(pool, ending)()
    for disk in pool.backends:
        stuff(disk)
    delete(pool.mount(), {"file": None}, ["file"])
    pool.settle()
    assert sum(disk.used() for disk in pool.backends) == 0


@pytest.mark.parametrize("trouble", ["missed it", "is read-only"])
def test_a_long_last_commit_needs_no_room_though_a_holder_is_in_trouble(make_pool, seed, trouble):
    pool = pool_with_a_file(make_pool, seed, "4,2,0")
    if trouble == "missed it":
        pool.lose(0)
        pool.status()
    change_much(pool)
    pool.unmount()
    pool.restore()
    for disk in pool.backends:
        stuff(disk)
    pool.backends[0].set_read_only(trouble == "is read-only")
    delete(pool.mount(), {"file": None}, ["file"])
    pool.settle()
    assert sum(disk.used() for disk in pool.backends[1:]) == 0


def test_a_commit_too_long_for_the_reserve_does_not_use_it_up(make_pool, seed):
    pool = pool_with_a_file(make_pool, seed, "3,2,0")
    for disk in pool.backends:
        stuff(disk)
    for i in range(4):
        os.setxattr(pool.mnt, f"user.{i}", random_bytes(i, 50 * KIB))
    with pytest.raises(OSError, match="space"):
        sync_directory(pool.mnt)
    pool.unmount(expect=1)
    delete(pool.mount(), {"file": None}, ["file"])
    pool.settle()
    assert sum(disk.used() for disk in pool.backends) == 0


def with_quota(pool, on):
    """An environment in which a disk takes 32 MiB, whatever df says."""
    return Recording(pool, "quota", at=32 * MIB, calls="", on=on).env


def use_up_quota(disk):
    used = sum(path.stat().st_size for path in disk.path.rglob("*") if path.is_file())
    with open(disk / "stuffing", "wb") as file:
        file.truncate(32 * MIB - used)


def test_deleting_works_when_every_backend_is_at_its_quota(make_pool, seed):
    pool = make_pool("3,2,0")
    write_file(pool.mount(env=with_quota(pool, "d")).mnt / "file", random_bytes(seed, MIB))
    pool.settle()
    for disk in pool.backends:
        use_up_quota(disk)
    delete(pool, {"file": None}, ["file"])
    pool.settle()
    assert sum(disk.used() for disk in pool.backends) == 0


def test_what_a_backend_at_its_quota_refuses_goes_to_the_others(make_pool, seed):
    pool = make_pool("3,2,0", 5, kind="tmpfs", size=[256 * MIB] + [64 * MIB] * 4)
    pool.mount(env=with_quota(pool, "d0")).settle()
    use_up_quota(pool.backends[0])
    (pool.backends[0] / "corefs.reserve").rename(pool.backends[0] / "more stuffing")
    for i in range(6):
        write_file(pool.mnt / f"file{i}", random_bytes(seed + i, MIB))
    pool.settle()
    assert pool.status(expect=0)["tolerance"] == 1


def test_a_domain_that_has_all_the_copies_is_not_said_to_be_dispensable(make_pool, seed):
    pool = make_pool("3,2,0", 5, kind="tmpfs", size=16 * MIB, mkfs=False)
    pool.mkfs(*(f"--domain={name}={disk}" for name, disk in zip("abccc", pool.backends)))
    write_file(pool.mount().mnt / "file", random_bytes(seed, MIB))
    stuff_with_no_reserve(pool.backends[:2])
    (pool.mnt / "synced").mkdir()
    pool.settle()
    assert pool.metadata_holders() == pool.backends[2:]
    assert pool.status()["domain_tolerance"] == 0


def test_commits_write_no_snapshot_that_no_more_backends_have_room_for(make_pool):
    pool = make_pool("4,2,0", kind="tmpfs", size=16 * MIB).mount()
    for i in range(10):
        (pool.mnt / f"file{i}").touch()
    pool.settle()
    stuff_with_no_reserve(pool.backends[2:])
    snapshots = set()
    for i in range(10):
        delete(pool, {f"file{i}": None}, [f"file{i}"])
        snapshots.add(max(pool.backends[0].files.glob("meta/snapshot-*")))
    assert len(snapshots) <= 3


def test_copies_do_not_go_back_and_forth_between_two_nearly_full_domains(make_pool):
    pool = make_pool("3,2,0", 5, kind="tmpfs", size=16 * MIB, mkfs=False)
    pool.mkfs(*(f"--domain={name}={disk}" for name, disk in zip("abccc", pool.backends)))
    change_much(pool.mount())
    pool.settle()
    pool.unmount()
    for disk in pool.backends[:2]:  # each is left with room for one copy, and not for two
        stuff(disk)
        os.truncate(disk / "stuffing", (disk / "stuffing").stat().st_size - 600 * KIB)
    shutil.rmtree(pool.backends[1] / "meta")
    pool.mount().ctl("settle", timeout=20)
    assert pool.status(expect=0) and pool.io()["wchar"] < 6 * MIB
