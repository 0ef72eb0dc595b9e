"""Many writers beside all of the upkeep."""
import concurrent.futures
import contextlib
import mmap
import random
import signal
import threading

import pytest

from harness import KIB, MIB, checksums, is_mounted, random_bytes, write_file, write_tree
from harness.trees import digest
from harness.workload import Workload, contents

WRITERS, CHANGES = 32, 25
pytestmark = pytest.mark.usefixtures("in_memory")


@pytest.mark.timeout(300)
@pytest.mark.races
def test_32_writers_beside_scrub_repair_and_grouping_meet_no_error(make_pool, seed):
    pool = make_pool(backends=11, kind="bind").mount("quiet_period=0.05", "repair_delay=0")
    works = [Workload(pool.mnt / f"writer{i}", seed + i, 500 * KIB, most_files=6)
             for i in range(WRITERS)]
    chance, finished, wal_sizes = random.Random(seed), threading.Event(), []

    def write(work):
        work.folder.mkdir()
        for i in range(CHANGES):
            work.change()
            if i % 5 == 0:
                assert contents(work.folder) == work.files
            wal_sizes.append((pool.path / "corefs.db-wal").stat().st_size)

    def scrub():
        pool.ctl("scrub", expect=(0, 1), timeout=250)
        assert pool.status()["state"] != "damaged"

    def lose_and_repair():
        disk = chance.choice(pool.backends)
        pool.lose(disk, lazy=True)
        assert pool.fsck("--quick", "--repair", expect=(0, 1, 4), timeout=250)["recoverable"]
        pool.restore(disk)

    def repeat(chore):
        while not finished.wait(0.1):
            chore()

    with concurrent.futures.ThreadPoolExecutor(WRITERS + 2) as threads:
        chores = [threads.submit(repeat, chore) for chore in (scrub, lose_and_repair)]
        try:
            list(threads.map(write, works))
        finally:
            finished.set()
        for chore in chores:
            chore.result()

    assert max(wal_sizes) < 64 * MIB
    assert pool.metrics()["corefs_blocks_repaired_total"] > 0
    pool.settle()
    assert pool.fsck()["blocks_lost"] == 0
    pool.unmount()
    pool.lose(*chance.sample(pool.backends, 4))
    pool.mount("norepair")
    for work in works:
        assert contents(work.folder) == work.files


@pytest.mark.timeout(300)
@pytest.mark.exhaustive
def test_the_wal_stays_bounded_under_endless_commits_beside_checks(make_pool):
    pool = make_pool("3,2,0").mount()
    wal, largest, finished = pool.path / "corefs.db-wal", 0, threading.Event()

    def check():
        while not finished.is_set():
            pool.fsck("--quick")

    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        checkers = [threads.submit(check) for _ in range(2)]
        try:
            for i in range(2000):  # some 100 MiB of pages
                write_file(pool.mnt / f"file{i % 500}", b"x" * 100)
                largest = max(largest, wal.stat().st_size)
        finally:
            finished.set()
        for checker in checkers:
            checker.result()
    print(f"largest WAL: {largest}")
    assert largest < 64 * MIB


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
@pytest.mark.races
def test_a_signal_unmounts_cleanly_with_nothing_lost(pool, seed, ending):
    sums = write_tree(pool.mnt, seed, files=6)
    data = random_bytes(seed, 900 * KIB)
    write_file(pool.mnt / "closed", data, sync=False)
    write_file(pool.mnt / "mapped", bytes(len(data)))
    still_open = open(pool.mnt / "open", "wb", buffering=0)
    still_open.write(data)
    mapped = open(pool.mnt / "mapped", "r+b", buffering=0)
    mapping = mmap.mmap(mapped.fileno(), 0)
    mapping[:] = data

    pool.daemon.send_signal(ending)
    pool.daemon.wait(60)
    assert not is_mounted(pool.mnt)
    pool.reap()
    for thing in mapping, mapped, still_open:
        with contextlib.suppress(OSError):
            thing.close()
    sums.update(dict.fromkeys(["closed", "open", "mapped"], digest(data)))
    assert checksums(pool.mount().mnt) == sums
    assert pool.fsck()["blocks_lost"] == 0
