"""One fault on top of another, or in the middle of a command."""
import os
import shutil

from harness import MIB, checksums, random_bytes, sync_directory, wait_until, write_file, write_tree
from harness.disks import bind, unmount


def succeeds(action):
    try:
        action()
        return True
    except OSError:
        return False


def test_commits_resume_after_a_full_database_disk_and_a_loss_of_every_holder(make_pool):
    pool = make_pool("4,2,0", pool_kind="tmpfs", pool_size=8 * MIB).mount()
    for name in "abc":
        write_file(pool.mnt / name, b"x")
    pool.remount()
    assert not succeeds(lambda: write_file(pool.home / "stuffing", bytes(9 * MIB)))
    (pool.mnt / "a").unlink()
    sync_directory(pool.mnt)
    pool.lose(0, 1, 2, 3)
    pool.status()
    pool.restore()
    assert "database" in pool.ctl("status", expect=1).stdout
    (pool.mnt / "b").unlink()
    assert not succeeds(lambda: sync_directory(pool.mnt))

    (pool.home / "stuffing").unlink()
    wait_until(lambda: succeeds(lambda: sync_directory(pool.mnt)), "commits to resume")
    pool.kill()
    assert os.listdir(pool.mount().mnt) == ["c"]


def test_a_backend_can_be_added_while_another_hangs(in_memory, make_pool, seed):
    pool = make_pool("4,2,0", kind=["bindfs", "dir", "dir", "dir"])
    sums = write_tree(pool.mount("io_deadline=4", "repair_delay=0").mnt, seed)
    pool.settle()
    pool.backends[0].hang()
    pool.ctl("add", pool.new_disk(), timeout=60)
    wait_until(lambda: pool.state_of(pool.backends[0]) == "failed", "the fence")
    wait_until(lambda: pool.status()["blocks_lost"] == 0, "the rebuild")
    assert checksums(pool.mnt) == sums


def test_an_older_copy_laid_over_an_idle_backend_is_noticed_and_leaves_no_gap(make_pool, seed):
    pool = make_pool("4,2,0").mount()
    shutil.copytree(pool.backends[0], pool.root / "copy")
    write_file(pool.mnt / "before", random_bytes(seed, MIB))
    pool.settle()
    bind(pool.root / "copy", pool.backends[0].path)
    pool.status()
    write_file(pool.mnt / "meanwhile", random_bytes(seed + 1, MIB))
    pool.settle()
    unmount(pool.backends[0].path)
    pool.settle()
    assert "another directory has taken its place" in pool.log()
    pool.fsck()
