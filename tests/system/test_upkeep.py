"""What the daemon does with no command given: repair, scrub, and telling of them."""
import re
import socket
import time

import pytest

from harness import KIB, MIB, checksums, random_bytes, run, wait_until, write_file, write_tree
from harness.layouts import check_placement


def is_healthy(pool):
    return pool.status()["state"] == "healthy"


def repaired(pool):
    return pool.metrics()["corefs_blocks_repaired_total"]


def test_a_loss_is_noticed_unasked_and_told_once(make_pool, seed):
    pool = make_pool(kind="bind").mount()
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    pool.lose(3)
    wait_until(lambda: "the pool is degraded" in pool.log(), "the loss to be logged")
    assert checksums(pool.mnt) == sums
    assert re.findall(r"backend (\S+) is (\w+)", pool.log()) == [(str(pool.backends[3]), "missing")]
    assert "replacement is needed" in pool.ctl("status", expect=1).stdout
    pool.restore()
    wait_until(lambda: "the pool is healthy" in pool.log(), "the return to be logged")
    assert repaired(pool) == 0


@pytest.mark.root
def test_a_daemon_in_the_background_tells_syslog(make_pool, tmp_path):
    pool = make_pool("3,2,0", kind="bind")
    (tmp_path / "dev").mkdir()
    run("mount", "-t", "tmpfs", "tmpfs", tmp_path / "dev")
    run("cp", "-a", "/dev/null", "/dev/fuse", tmp_path / "dev")
    run("mount", "--bind", tmp_path / "dev", "/dev")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as syslog:
        syslog.bind("/dev/log")
        syslog.settimeout(30)
        run("corefs", pool.path, pool.mnt)
        pool.lose(1)
        while "is missing" not in (line := syslog.recv(4096).decode()):
            pass
    daemon_warning = 3 * 8 + 4
    assert re.fullmatch(rf"<{daemon_warning}>.* corefs\[\d+\]: backend {pool.backends[1]} is "
                        "missing: the directory has no label; is its disk mounted\\?", line)
    run("umount", pool.mnt)
    pool.status(expect=1)


def test_a_lost_backend_is_left_alone_until_the_delay_is_over(make_pool, seed):
    pool = make_pool(backends=12).mount("repair_delay=600")
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    pool.lose(5)
    pool.settle()
    assert pool.status()["blocks_lost"] > 0 and repaired(pool) == 0

    pool.remount("repair_delay=1")
    wait_until(lambda: pool.status()["blocks_lost"] == 0, "the rebuild")
    pool.settle()
    assert pool.status()["tolerance"] == 4
    assert str(pool.backends[5]) not in check_placement(pool)
    pool.lose(0, 1, 7, 11)
    assert checksums(pool.mnt) == sums


def test_one_spare_serves_even_where_it_is_in_the_column_already(make_pool, seed):
    pool = make_pool(backends=10).mount("repair_delay=0")
    sums = write_tree(pool.mnt, seed, files=60)
    pool.settle()
    pool.lose(2)
    pool.settle()
    assert (pool.status()["blocks_lost"], pool.status()["tolerance"]) == (0, 4)
    check_placement(pool)
    assert checksums(pool.mnt) == sums


def test_the_groups_nearest_to_loss_are_repaired_first(make_pool, seed):
    pool = make_pool().mount("norepair")
    for i in range(36):
        write_file(pool.mnt / f"f{i}", random_bytes(seed + i, 384 * KIB), sync=False)
    pool.settle()
    sums = checksums(pool.mnt)
    for i in range(0, 36, 3):
        for block in pool.blocks(f"f{i}")[:3 if i == 21 else 1]:
            block.zero()
    for block in pool.blocks("f22")[:3]:
        block.zero()
    before = {name: pool.blocks(name) for name in ("f0", "f21", "f33")}
    assert checksums(pool.mnt) == sums
    pool.remount("upkeep_rate=64K")

    wait_until(lambda: repaired(pool) > 0, "the first repair")
    assert [name for name in before if pool.blocks(name) != before[name]] == ["f21"]


def test_repair_keeps_to_its_rate_shows_it_and_resumes_after_a_kill(in_memory, make_pool, seed):
    pool = make_pool().mount()
    sums = write_tree(pool.mnt, seed, files=40, largest=4 * MIB)
    pool.settle()
    pool.lose(0)
    pool.remount("upkeep_rate=512K")
    lost, began = pool.status()["blocks_lost"], time.monotonic()
    pool.ctl("replace", pool.backends[0], pool.new_disk())
    wait_until(lambda: re.search(r"work: repair.*/s.* left", pool.ctl("status", expect=1).stdout),
               "status to show the repair")
    wait_until(lambda: pool.metrics()["corefs_commits_total"] >= 3, "some of it to be committed")
    assert pool.disks[-1].used() <= 512 * KIB * (time.monotonic() - began + 1)
    pool.kill()

    assert 0 < pool.status()["blocks_lost"] < lost
    pool.mount()
    wait_until(lambda: is_healthy(pool), "the repair to end")
    assert 0 < repaired(pool) < lost
    assert checksums(pool.mnt) == sums


def test_a_scrub_starts_when_it_is_due_and_heals(make_pool, seed):
    pool = make_pool().mount()
    write_tree(pool.mnt, seed)
    pool.settle()
    pool.blocks("dir0/file0", xor=True)[8].corrupt()
    pool.remount("scrub_interval=1")
    wait_until(lambda: "scrub has ended: damaged blocks found: 1" in pool.log(), "the scrub")
    wait_until(lambda: repaired(pool) == 1, "the block to be healed")
    pool.unmount()
    pool.fsck()


def test_a_scrub_goes_on_from_where_it_was_killed(in_memory, make_pool, seed):
    pool = make_pool().mount()
    write_file(pool.mnt / "f", random_bytes(seed, 60 * 384 * KIB))
    pool.settle()
    stored = sum(disk.used() for disk in pool.disks)
    pool.remount("scrub_interval=1", "upkeep_rate=8M")
    wait_until(lambda: pool.io()["rchar"] > stored // 3, "the scrub to get some way")
    (pool.mnt / "mark").mkdir()
    write_file(pool.mnt / "mark" / "f", b"")
    pool.kill()

    assert "scrub has ended" not in pool.log()
    pool.mount()
    wait_until(lambda: "scrub has ended" in pool.log(), "the scrub to end")
    assert pool.io()["rchar"] < 0.8 * stored
