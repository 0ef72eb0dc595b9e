"""Which rows become a group, and what that costs."""
import collections
import os

from harness import KIB, MIB, checksums, random_bytes, sync_directory, wait_until, write_file
from harness.layouts import check_placement, groups_of, stored_bytes


def members(pool):
    return [[name for name, _ in rows.values() if name] for rows in groups_of(pool).values()]


def test_a_group_joins_different_files_of_one_directory(pool, seed):
    for folder in "ab":
        (pool.mnt / folder).mkdir()
    for i in range(12):
        write_file(pool.mnt / "ab"[i % 2] / f"f{i}", random_bytes(seed + i, 3 * 384 * KIB + 5000))
    pool.settle()
    groups = members(pool)
    assert len(groups) == 12 * 4 // 3
    for names in groups:
        assert len(set(names)) == 3 and len({os.path.dirname(name) for name in names}) == 1
    check_placement(pool)


def test_rows_without_partners_join_their_own_file_before_other_directories(pool, seed):
    for name, rows in ("a", 7), ("b", 4), ("c", 1):
        (pool.mnt / name).mkdir()
        write_file(pool.mnt / name / "f", random_bytes(seed, rows * 384 * KIB))
    pool.settle()
    assert collections.Counter(tuple(sorted(names)) for names in members(pool)) == {
        ("a/f",) * 3: 2, ("b/f",) * 3: 1, ("a/f", "b/f", "c/f"): 1}


def test_grouping_needs_no_command(make_pool, seed):
    pool = make_pool().mount("quiet_period=1h")
    write_file(pool.mnt / "alone", random_bytes(seed, MIB))
    assert pool.status()["tolerance"] == 3
    write_file(pool.remount("quiet_period=1").mnt / "late", random_bytes(seed + 1, 5000))
    wait_until(lambda: pool.status()["rows_ungrouped"] == 0, "the rows to be grouped")
    assert pool.status()["tolerance"] == 4


def test_rows_are_written_where_they_fit_so_grouping_moves_none(make_pool, seed):
    pool = make_pool(backends=11).mount("quiet_period=600")
    write_file(pool.mnt / "big", random_bytes(seed, 30 * 384 * KIB))
    before = [row["blocks"] for row in pool.map("big")["rows"]]
    pool.settle()
    assert [row["blocks"] for row in pool.map("big")["rows"]] == before
    assert pool.status()["tolerance"] == 4


def test_short_groups_are_merged_as_partners_arrive(pool, seed):
    for i in range(6):
        write_file(pool.mnt / f"f{i}", random_bytes(seed + i, 384 * KIB))
        pool.settle()
        assert sorted(map(len, members(pool))) == sorted([3] * ((i + 1) // 3) + [(i + 1) % 3]
                                                         * ((i + 1) % 3 > 0))


def test_leftovers_of_unlike_length_do_not_stay_together(make_pool, seed):
    pool = make_pool(block_size="256K").mount()
    empty, written = stored_bytes(pool), 0
    for i in range(12):
        for name, size in ("big", 1536 * KIB), ("small", 100), ("tiny", 1):
            write_file(pool.mnt / f"{name}{i}", random_bytes(seed + i, size), sync=False)
            written += size
        pool.settle()
    assert stored_bytes(pool) - empty <= 1.15 * 2 * written


def test_a_degraded_pool_is_grouped_and_then_filled_in(make_pool, seed):
    pool = make_pool().mount("norepair")
    write_file(pool.mnt / "before", random_bytes(seed, MIB))
    pool.lose(4)
    write_file(pool.mnt / "after", random_bytes(seed + 1, MIB))
    sync_directory(pool.mnt)
    sums = checksums(pool.mnt)
    pool.settle()
    assert (pool.status()["rows_ungrouped"], pool.status()["tolerance"]) == (0, 3)
    pool.restore()
    pool.fsck("--repair", expect=1)
    assert pool.status(expect=0)["tolerance"] == 4
    pool.lose(0, 1, 2, 3)
    assert checksums(pool.mnt) == sums
