"""Rotten blocks: no wrong byte leaves, what can be healed is, and what cannot costs only itself."""
import errno
import os
import random

import pytest

from harness import KIB, checksums, random_bytes, run, wait_until, write_file, write_tree
from harness.groups import Group
from harness.marks import exhaustive
from harness.trees import digest, read_file

BLOCK = 64 * KIB
pytestmark = pytest.mark.usefixtures("in_memory")


def flip(block, group):
    block.corrupt(at=BLOCK // 2)


def zero(block, group):
    block.zero()


def truncate(block, group):
    os.truncate(block.path, block.offset + 100)


def swap(block, group):
    other = next(other for row in group.blocks for other in row
                 if other.disk is block.disk and other != block)
    mine, theirs = block.read(), other.read()
    block.write(theirs)
    other.write(mine)


@pytest.mark.parametrize("cell", [(1, 2), (1, 7), (3, 2)], ids=["data", "parity", "xor"])
@pytest.mark.parametrize("spoil", [flip, truncate, exhaustive(zero), exhaustive(swap)])
def test_a_rotten_block_is_read_around_named_and_healed(make_pool, seed, spoil, cell):
    pool = make_pool().mount("norepair")
    group = Group(pool, seed)
    block = group.blocks[cell[0]][cell[1]]
    spoil(block, group)
    damaged = len(group.wrong_blocks())
    group.check_files()
    assert pool.fsck(expect=4)["blocks_lost"] == damaged
    told = run("corefs-fsck", pool.path, expect=4).stdout
    assert [disk for disk in pool.backends if str(disk) in told] == [block.disk]
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] == damaged
    assert group.wrong_blocks() == []
    assert pool.fsck()["blocks_lost"] == 0


def test_a_read_that_meets_rot_gets_it_healed_unasked(pool, seed):
    group = Group(pool, seed)
    group.blocks[0][3].corrupt()
    group.check_files()
    assert str(group.blocks[0][3].disk) in pool.log()
    wait_until(lambda: group.wrong_blocks() == [], "the block to be healed")


def test_a_scrub_heals_parity_that_no_read_would_meet(pool, seed):
    group = Group(pool, seed)
    group.zero([(0, 8), (3, 1)])
    pool.ctl("scrub", expect=(0, 1))
    assert group.wrong_blocks() == []


def test_rot_before_grouping_does_not_get_into_the_xor_row(make_pool, seed):
    pool = make_pool().mount("norepair", "quiet_period=1h")
    files = {name: random_bytes(f"{seed}{name}", 6 * BLOCK) for name in "ab"}
    for name, data in files.items():
        write_file(pool.mnt / name, data)
    pool.blocks("a")[1].corrupt()
    pool.blocks("a")[7].corrupt()
    pool.settle()
    pool.fsck("--repair", expect=1)
    pool.settle()
    for block in pool.blocks("b"):
        block.zero()
    assert {name: read_file(pool.mnt / name) for name in files} == files


@pytest.mark.parametrize("deleted", [1, 2])
@pytest.mark.parametrize("harm", ["known rot", "unseen rot", "lost backends"])
def test_deleting_its_neighbours_does_not_strand_a_row_that_needs_them(make_pool, seed, harm,
                                                                       deleted):
    pool = make_pool(backends=14).mount("norepair")
    group = Group(pool, seed)
    if harm == "lost backends":
        pool.lose(*[block.disk for block in group.blocks[0][:4]])
    else:
        group.zero([(0, column) for column in range(4)])
    if harm == "known rot":
        group.check_files()
    for name in group.names[-deleted:]:
        (pool.mnt / name).unlink()
    pool.settle()
    assert read_file(pool.mnt / group.names[0]) == group.data[0]


def test_wrong_sources_that_agree_with_each_other_repair_nothing(make_pool, seed):
    """Rows 0 and 1 trade all their blocks, so every row and column still adds up."""
    pool = make_pool().mount("norepair")
    group = Group(pool, seed)
    for column in range(9):
        group.blocks[0][column].write(group.stored[1][column])
        group.blocks[1][column].write(group.stored[0][column])
    report = pool.fsck("--repair", expect=4)
    assert report["blocks_repaired"] == 0
    assert report["lost_files"] == ["/group/row0", "/group/row1"]
    assert unreadable_ranges(pool.mnt / "group/row0", group.data[0]) == list(range(6))


def unreadable_ranges(path, data, unit=BLOCK):
    """The numbers of the units that give EIO. All others must be right."""
    failed = []
    for at in range(0, len(data), unit):
        try:
            if read_file(path, at, unit) != data[at:at + unit]:
                # A read that is cut short at a bad page is no wrong answer; the next one fails.
                got = read_file(path, at, unit)
                assert data[at:at + unit].startswith(got), f"wrong bytes at {at} of {path}"
                read_file(path, at + len(got), unit - len(got))
                raise AssertionError(f"{path} ends early, at {at + len(got)}")
        except OSError as error:
            assert error.errno == errno.EIO
            failed.append(at // unit)
    return failed


def test_a_file_beyond_recovery_costs_only_its_lost_ranges(make_pool, seed, tmp_path):
    pool = make_pool().mount("norepair")
    sums = write_tree(pool.mnt, seed, files=9)
    neighbours = Group(pool, seed)
    data = random_bytes(seed, 18 * BLOCK)
    name = "dir0/doomed \"é\"\n"
    write_file(pool.mnt / name, data)
    pool.settle()
    for column in 1, 2, 6, 7:
        pool.blocks(name, row=1)[column].zero()
        pool.blocks(name, row=1, xor=True)[column].zero()
    pool.blocks(name, row=0)[4].zero()
    neighbours.zero([(0, 0), (2, 8)])

    assert unreadable_ranges(pool.mnt / name, data) == [7, 8]
    report = pool.fsck("--repair", expect=4)
    assert (report["recoverable"], report["lost_files"]) == (False, ["/" + name])
    assert (report["blocks_lost"], report["blocks_repaired"]) == (11, 3)
    assert neighbours.wrong_blocks() == []
    assert pool.status(expect=2)["state"] == "damaged"
    pool.unmount()

    done = run("corefs-fsck", "--extract", tmp_path / "saved", pool.path, expect=4)
    assert "doomed" in done.stdout + done.stderr
    saved = checksums(tmp_path / "saved")
    partial, = (path for path in saved if "doomed" in path)
    assert sums.items() <= saved.items()
    assert saved[partial] == digest(data[:7 * BLOCK] + bytes(2 * BLOCK) + data[9 * BLOCK:])

    (pool.mount().mnt / name).unlink()
    pool.settle()
    assert pool.fsck()["lost_files"] == []
    assert pool.status(expect=0)["state"] == "healthy"


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_bringing_a_backend_back_makes_lost_files_readable_again(make_pool, seed, mounted):
    pool = make_pool(backends=9).mount("repair_delay=0")
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    if not mounted:
        pool.unmount()
    pool.lose(*range(6))
    assert "/dir0/file0" in pool.fsck("--repair", expect=4)["lost_files"]
    assert pool.status(expect=2)["state"] == "damaged"
    if mounted:
        with pytest.raises(OSError, match="Input/output error"):
            read_file(pool.mnt / "dir0/file0")
    pool.restore(0, 1)
    assert pool.fsck(expect=4)["lost_files"] == []
    assert checksums(pool.mnt if mounted else pool.mount().mnt) == sums


@pytest.mark.parametrize("code, losses", [("5,3,0", 3), ("9,6,3", 5)])
def test_a_pool_heals_once_the_files_that_fsck_names_are_deleted(make_pool, seed, code, losses):
    """A tiny file whose one data block is left can be read, though its row has too few."""
    pool = make_pool(code).mount()
    for i in range(18):
        write_file(pool.mnt / f"file{i}", random_bytes(seed + i, 10), sync=False)
    pool.settle()
    sums = checksums(pool.mnt)
    pool.lose(*range(losses))
    for disk in pool.backends[:losses]:
        pool.ctl("replace", disk, disk)
    for name in pool.fsck("--repair", expect=(0, 1, 4))["lost_files"]:
        (pool.mnt / name[1:]).unlink()
        del sums[name[1:]]
    pool.settle()
    pool.status(expect=0)
    assert sums and checksums(pool.mnt) == sums


def garble(chance, paths):
    path = chance.choice(paths)
    data = bytearray(path.read_bytes())
    at, length = chance.randrange(len(data) + 1), int(2 ** chance.uniform(0, 17))
    other = chance.choice(paths).read_bytes()
    data[at:at + length] = chance.choice([
        chance.randbytes(length), bytes(length), b"\xff" * length, other[at:at + length], b"",
        other[:length] + data[at:at + length]])
    path.write_bytes(other if chance.random() < 0.05 else data)


def test_garbled_segments_give_the_right_bytes_or_eio_as_fsck_foretells(make_pool, seed):
    pool = make_pool(block_size="16K").mount()
    files = {name: read_file(pool.mnt / name)
             for name in write_tree(pool.mnt, seed, files=16, largest=300 * KIB)}
    pool.settle()
    pool.unmount()
    chance = random.Random(seed)
    pristine = {path: path.read_bytes() for path in pool.root.rglob("*") if path.is_file()}
    segments = [path for path in pristine if path.parent.name == "segments"]
    for count in 1, 3, 6, 10, 15, 25, 40, 80:
        for _ in range(count):
            garble(chance, segments)
        foretold = pool.fsck(expect=(0, 4))["lost_files"]
        pool.mount("ro")
        failing = [f"/{name}" for name, data in sorted(files.items())
                   if unreadable_ranges(pool.mnt / name, data, 16 * KIB)]
        pool.unmount()
        assert set(failing) <= set(foretold)
        assert pool.fsck("--repair", expect=4 if foretold else (0, 1, 4))["lost_files"] == foretold
        assert pool.fsck(expect=(0, 4))["lost_files"] == foretold
        for path in pool.root.rglob("*"):
            if path.is_file():
                path.unlink()
        for path, data in pristine.items():
            path.write_bytes(data)
    assert failing, "the garbling never went beyond recovery"
