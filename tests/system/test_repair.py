"""CORE's algorithms on real blocks: what repairs and degraded reads fetch, and what survives."""
import itertools
import pathlib
import random
import re

import pytest

from harness import KIB, MIB, checksums, random_bytes, wait_until, write_file, write_tree
from harness.groups import Group
from harness.marks import exhaustive
from harness.trees import read_file

BLOCK, CHUNK = 64 * KIB, 16 * KIB
STEP = [(2, 0), (3, 0), (3, 1)]
PLUS = [(1, 1), (2, 0), (2, 1), (2, 2), (3, 1)]
pytestmark = pytest.mark.usefixtures("in_memory")


def bytes_read_in(pool, action):
    """The action's result, and what the daemon read meanwhile by /proc/PID/io."""
    before = pool.io()["rchar"]
    result = action()
    return result, pool.io()["rchar"] - before


def blocks_read_to_repair(group, cells, *words):
    """By fsck's report, which /proc/PID/io must bear out."""
    pool = group.pool
    if pool.daemon:
        pool.unmount()
    group.blocks = group.locate()
    group.zero(cells)
    _, scan = pool.metered_fsck(expect=4)
    report, read = pool.metered_fsck("--repair", *words, expect=1)
    assert report["blocks_lost"] == report["blocks_repaired"] == len(cells)
    assert report["repair_bytes_read"] == report["repair_blocks_read"] * len(group.stored[0][0])
    assert read - scan <= report["repair_bytes_read"] + len(group.stored[0][0]) // 2
    assert group.wrong_blocks() == []
    return report["repair_blocks_read"]


def large_group(make_pool, seed, code):
    """Its blocks dwarf the metadata that is read beside them."""
    pool = make_pool(code, block_size="512K").mount("norepair")
    return Group(pool, seed, block_size=512 * KIB)


@pytest.mark.parametrize("code, cells, reads", [
    ("9,6,0", [(0, 2)], 6),
    ("9,6,0", [(0, 0), (0, 4), (0, 8)], 6),
    ("9,6,3", [(0, 2)], 3),
    exhaustive("9,6,3", [(1, 7)], 3),
    exhaustive("9,6,3", [(3, 4)], 3),
    ("9,6,3", [(0, 0), (0, 4), (0, 8)], 6),
], ids=["row", "row once for three", "data", "parity", "xor", "row when it is cheaper"])
def test_a_row_repair_reads_k_blocks_and_a_column_repair_t(make_pool, seed, code, cells, reads):
    assert blocks_read_to_repair(large_group(make_pool, seed, code), cells) == reads


@pytest.mark.exhaustive
def test_step_takes_16_reads_and_plus_30_and_no_scheduler_more_than_its_cost(make_pool, seed):
    group = large_group(make_pool, seed, "14,12,5")
    assert blocks_read_to_repair(group, STEP) <= 16
    assert blocks_read_to_repair(group, PLUS) <= 30
    for scheduler, least, cost in ("row-first", 24, 24), ("column-first", 17, 22), ("rgs", 16, 17):
        assert least <= blocks_read_to_repair(group, STEP, "--scheduler", scheduler) <= cost
    group.pool.mount()
    group.check_files()


def test_a_source_found_bad_midway_leads_to_a_new_plan(make_pool, seed):
    pool = make_pool().mount("norepair")
    group = Group(pool, seed)
    lost = group.blocks[0][2].disk
    for row in 1, 2, 3:
        group.blocks[row][2].corrupt(at=BLOCK - 1)
    pool.lose(lost)
    pool.ctl("replace", lost, pool.new_disk())
    assert pool.fsck("--quick", "--repair", expect=1)["recoverable"]
    assert set(group.wrong_blocks()) <= {(1, 2), (2, 2), (3, 2)}
    pool.fsck("--repair", expect=(0, 1))
    assert group.wrong_blocks() == []


def peak_memory_of_a_repair(make_pool, seed, block_size):
    pool = make_pool("2,1,1", block_size=str(block_size)).mount()

    def write_a_whole_row():
        """A row that is slow to fill is cut short, to be committed in time."""
        write_file(pool.mnt / "file", random_bytes(seed, 64) * (block_size // 64))
        return pool.blocks("file")[0].length == block_size

    wait_until(write_a_whole_row, "a whole row", 90)
    pool.settle()
    block = pool.blocks("file")[0]
    pool.unmount()
    block.path.unlink()
    pool.mount("norepair")
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] > 0
    status = pathlib.Path(f"/proc/{pool.daemon.pid}/status").read_text()
    assert pool.fsck()["blocks_lost"] == 0
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * KIB


def test_repairing_64_mib_blocks_takes_no_memory_for_a_whole_block(make_pool, seed):
    small = peak_memory_of_a_repair(make_pool, seed, MIB)
    large = peak_memory_of_a_repair(make_pool, seed, 64 * MIB)
    print(f"peak memory: {small} and {large}")
    assert large < small + 32 * MIB


@pytest.mark.parametrize("code", ["9,6,3", "14,12,5"])
def test_a_4_kib_read_of_a_lost_block_fetches_t_chunks(make_pool, seed, code):
    group = large_group(make_pool, seed, code)
    pool, offset = group.pool, 2 * 512 * KIB + 5 * CHUNK
    pool.unmount()
    pool.lose(group.blocks[1][2].disk)
    path = pool.mount("norepair", "read_patience=0").mnt / group.names[1]
    read_file(path, 4 * 512 * KIB + CHUNK, 4 * KIB)  # brings in the pages of the database
    data, read = bytes_read_in(pool, lambda: read_file(path, offset, 4 * KIB))
    assert data == group.data[1][offset:offset + 4 * KIB]
    assert read // CHUNK == pool.shape[2]


@pytest.mark.parametrize("code, lost", [("9,6,3", 1), ("9,6,3", 3), ("14,12,5", 2)])
def test_reading_a_whole_degraded_file_fetches_at_most_105_percent(make_pool, seed, code, lost):
    pool = make_pool(code, block_size="256K").mount()
    data = random_bytes(seed, 30 * MIB + 12345)
    write_file(pool.mnt / "file", data)
    pool.settle()
    pool.unmount()
    pool.lose(*random.Random(seed).sample(pool.backends, lost))
    pool.mount("norepair", "read_patience=0")
    same, read = bytes_read_in(pool, lambda: read_file(pool.mnt / "file") == data)
    print(f"fetched {read / len(data):.3f}")
    assert same and read <= 1.05 * len(data)


def test_a_row_with_more_than_m_losses_is_served_by_its_group(make_pool, seed):
    group = Group(make_pool().mount("norepair"), seed)
    group.zero([(1, column) for column in range(9)] + [(0, 0), (2, 0), (2, 5), (3, 7)])
    group.check_files()


def write_mixed_sizes(root, seed):
    write_tree(root, seed, files=20, largest=200 * KIB, directories=2)


def write_one_huge_file(root, seed):
    write_file(root / "huge", random_bytes(seed, 900 * KIB + 1))


def write_one_file_directories(root, seed):
    write_tree(root, seed, files=13, largest=100 * KIB, directories=13)


WRITERS = [write_mixed_sizes, write_one_huge_file, write_one_file_directories]


def check_loss_sets(pool, seed, writers, sets):
    m = pool.shape[0] - pool.shape[1]
    pool.mount()
    for write in writers:
        (pool.mnt / write.__name__).mkdir()
        write(pool.mnt / write.__name__, seed)
        pool.settle()
        status = pool.status(expect=0)
        assert (status["tolerance"], status["rows_ungrouped"]) == (m + 1, 0)
    sums = checksums(pool.mnt)
    pool.unmount()
    for lost in sets:
        print("lose", lost)
        pool.lose(*lost)
        assert checksums(pool.mount("ro").mnt) == sums
        pool.unmount()
        pool.restore()


@pytest.mark.exhaustive
def test_a_settled_963_pool_outlives_each_of_the_126_sets_of_four(make_pool, seed):
    check_loss_sets(make_pool(block_size="16K"), seed, WRITERS, itertools.combinations(range(9), 4))


@pytest.mark.parametrize("code, backends", [
    ("7,5,2", 7), exhaustive("8,6,3", 8), exhaustive("10,8,4", 10), ("10,8,4", 12),
    exhaustive("14,12,5", 14), exhaustive("14,12,5", 15), exhaustive("14,12,5", 19)])
def test_every_default_code_outlives_m_plus_one_losses(make_pool, seed, code, backends):
    chance = random.Random(seed)
    first = chance.randrange(backends // 3)
    evenly_spaced = [first + i * (backends // 3) for i in range(3)]
    check_loss_sets(make_pool(code, backends, block_size="4K"), seed, WRITERS,
                    [evenly_spaced] + [chance.sample(range(backends), 3) for _ in range(3)])
