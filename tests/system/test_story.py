"""The main job from end to end: write, lose backends, read, check, replace and repair."""
import errno
import os

import pytest

from harness import KIB, MIB, checksums, random_bytes, run, wait_until, write_file, write_tree

HEADERS = "/usr/include/linux/netfilter"


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_the_whole_story_on_real_files(make_pool, seed, mounted):
    pool = make_pool(kind="bind").mount("norepair")
    run("cp", "-r", HEADERS, pool.mnt / "headers")
    sums = write_tree(pool.mnt, seed)
    sums.update({f"headers/{name}": value for name, value in checksums(HEADERS).items()})
    pool.settle()
    status = pool.status(expect=0)
    assert (status["state"], status["tolerance"], status["rows_ungrouped"]) == ("healthy", 4, 0)

    lost = pool.backends[1::3]
    pool.lose(*lost)
    assert checksums(pool.mnt) == sums
    status = pool.status(expect=1)
    assert (status["state"], status["tolerance"]) == ("degraded", 1)
    if not mounted:
        pool.unmount()
    found = pool.fsck(expect=4)
    assert found["recoverable"] and found["lost_files"] == [] and found["blocks_repaired"] == 0
    assert found["blocks_lost"] == status["blocks_lost"] > 0
    assert [os.listdir(disk) for disk in lost] == [[], [], []]

    for disk in lost:
        pool.ctl("replace", disk, pool.new_disk())
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] == found["blocks_lost"]
    assert pool.fsck()["blocks_lost"] == 0
    assert pool.status(expect=0)["tolerance"] == 4

    if mounted:
        pool.unmount()
    pool.lose(0, 2, 3, 5)
    assert checksums(pool.mount("norepair").mnt) == sums


def test_writes_go_on_down_to_the_floor_and_a_bare_mountpoint_gets_nothing(make_pool, seed):
    pool = make_pool(kind="bind").mount("norepair")
    sums = write_tree(pool.mnt, seed, files=6)
    for count in 1, 2:
        pool.lose(count)
        written = write_tree(pool.mnt / f"without{count}", seed + count, files=6)
        sums.update({f"without{count}/{name}": value for name, value in written.items()})
    pool.lose(3)
    assert pool.state_of(pool.backends[3]) == "missing"
    with pytest.raises(OSError) as refusal:
        write_file(pool.mnt / "below the floor", b"x")
    assert refusal.value.errno == errno.EROFS
    assert checksums(pool.mnt) == sums
    assert checksums(pool.remount("norepair").mnt) == sums
    assert [os.listdir(disk) for disk in pool.backends[1:4]] == [[], [], []]

    pool.restore()
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] > 0
    write_file(pool.mnt / "above the floor", b"x")
    (pool.mnt / "above the floor").unlink()
    pool.lose(4, 5, 6)
    assert checksums(pool.mnt) == sums


def test_the_daemon_rebuilds_a_lost_backend_on_the_spares_unasked(make_pool, seed):
    pool = make_pool(backends=10).mount("repair_delay=0")
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    pool.lose(0)
    assert pool.state_of(pool.backends[0]) == "missing"
    wait_until(lambda: pool.status()["blocks_lost"] == 0, "the rebuild")
    pool.unmount()
    pool.lose(1, 2, 3)
    assert checksums(pool.mount("norepair").mnt) == sums


def bytes_read_to_rebuild_one_backend(make_pool, seed, code):
    pool = make_pool(code, block_size="256K").mount("norepair")
    for i in range(10):
        write_file(pool.mnt / f"file{i}", random_bytes(seed + i, 7 * 12 * 256 * KIB // 2))
    sums = checksums(pool.mnt)
    pool.settle()
    pool.unmount()
    pool.lose(seed % 14)
    pool.ctl("replace", pool.backends[seed % 14], pool.new_disk())

    report, read = pool.metered_fsck("--quick", "--repair", expect=1)
    assert 0 <= read - report["repair_bytes_read"] < 2 * MIB
    assert pool.fsck()["blocks_lost"] == 0
    pool.lose((seed + 1) % 14, (seed + 2) % 14)
    assert checksums(pool.mount("norepair").mnt) == sums
    return read


@pytest.mark.exhaustive
def test_rebuilding_a_backend_reads_at_most_053_of_plain_reed_solomon(in_memory, make_pool, seed):
    core = bytes_read_to_rebuild_one_backend(make_pool, seed, "14,12,5")
    plain = bytes_read_to_rebuild_one_backend(make_pool, seed, "14,12,0")
    print(f"{core} / {plain} = {core / plain:.3f}")
    assert core <= 0.53 * plain
