"""Real power cuts: POOL and every backend on loop-mounted ext4, shut down without a flush.

scripts/soak-power runs this with many more cuts.
"""
import collections
import concurrent.futures
import os
import random
import shutil
import threading
import time

import pytest

from harness import KIB, MIB, random_bytes, run, sync_directory, wait_until, write_file
from harness.trees import read_file
from harness.workload import Workload, contents

CUTS = int(os.environ.get("COREFS_CUTS", 4))
BUSY = "quiet_period=0.02", "repair_delay=0"
M = 3
pytestmark = [pytest.mark.root, pytest.mark.usefixtures("in_memory")]


def make_ext4_pool(make_pool, **more):
    return make_pool(kind="ext4", pool_kind="ext4", size=96 * MIB, **more)


def changes_made(works):
    return sum(work.acknowledged for work in works)


def interrupt(works, chance, crash):
    """Calls crash() while each workload is at work. No error may come before it."""
    crashing = threading.Event()

    def change_until_the_crash(work):
        try:
            while True:
                work.change()
        except OSError:
            if not crashing.is_set():
                raise

    with concurrent.futures.ThreadPoolExecutor(len(works)) as threads:
        running = [threads.submit(change_until_the_crash, work) for work in works]
        goal = changes_made(works) + chance.randrange(30)
        wait_until(lambda: changes_made(works) >= goal or any(one.done() for one in running))
        time.sleep(chance.uniform(0, 0.03))
        crashing.set()
        crash(lambda: concurrent.futures.wait(running))
    for future in running:
        future.result()


def one_cut(pool, works, chance, tally):
    """Starts and ends with a mounted, whole pool."""
    order = chance.sample(pool.backends, M)
    early = chance.choice([0, 0, 1])
    if early:
        tally["while a backend was being rebuilt"] += 1
        pool.lose(order[0], lazy=True)
    if chance.random() < 0.2:
        tally["soon after a SIGKILL"] += 1
        interrupt(works, chance, pool.kill)
        pool.mount(*BUSY)
        for work in works:
            work.check_and_resume()
    interrupt(works, chance, pool.cut_power)

    pool.lose(*order[early:])
    if chance.random() < 0.2:
        tally["with the database lost too"] += 1
        shutil.rmtree(pool.path)
        pool.recover()
    pool.mount("norepair")
    for work in works:
        work.step.check(contents(work.folder))
    pool.unmount()

    pool.restore()
    pool.mount(*BUSY)
    for work in works:
        work.check_and_resume()
    pool.settle()
    assert pool.fsck()["blocks_lost"] == 0


@pytest.mark.timeout(100 + 15 * CUTS)
def test_all_that_was_synced_outlives_a_cut_and_then_m_lost_backends(make_pool, seed):
    pool = make_ext4_pool(make_pool, backends=10).mount(*BUSY)
    chance, tally = random.Random(seed), collections.Counter()
    works = [Workload(pool.mnt / f"writer{i}", seed + i, largest)
             for i, largest in enumerate([20 * KIB, 200 * KIB, MIB])]
    for work in works:
        work.folder.mkdir()
    sync_directory(pool.mnt)
    for cut in range(1, CUTS + 1):
        one_cut(pool, works, chance, tally)
        if cut % 50 == 0 or cut == CUTS:
            print(f"{cut} cuts, {changes_made(works)} synced changes, none lost",
                  *(f"{count} {what}" for what, count in sorted(tally.items())), sep="; ",
                  flush=True)
    assert changes_made(works) > 0


def test_what_was_never_synced_is_committed_unasked(make_pool, seed):
    pool = make_ext4_pool(make_pool).mount()
    data = random_bytes(seed, 500 * KIB)
    write_file(pool.mnt / "closed", data, sync=False)
    time.sleep(6)  # the promise is five seconds
    pool.cut_power()
    pool.lose(0, 1, 2)
    assert read_file(pool.mount().mnt / "closed") == data


def test_space_orphaned_by_a_cut_is_reclaimed(make_pool, seed):
    pool = make_ext4_pool(make_pool).mount()
    kept = random_bytes(seed, 100 * KIB)
    write_file(pool.mnt / "kept", kept)

    def used():
        return sum(disk.used() for disk in pool.backends)

    unlinked = os.open(pool.mnt / "unlinked", os.O_CREAT | os.O_WRONLY)
    os.write(unlinked, random_bytes(seed, 8 * MIB))
    os.unlink(pool.mnt / "unlinked")
    os.fsync(unlinked)
    write_file(pool.mnt / "unsynced", random_bytes(seed, 8 * MIB), sync=False)
    wait_until(lambda: used() > 20 * MIB, "blocks to be written")
    run("sync", "--file-system", *pool.backends)
    pool.cut_power(lambda: os.closerange(unlinked, unlinked + 1))
    assert used() > 20 * MIB

    pool.mount()
    (pool.mnt / "unsynced").unlink(missing_ok=True)
    pool.settle()
    assert used() < MIB
    assert read_file(pool.mnt / "kept") == kept
