"""Real power cuts: POOL and every backend on loop-mounted ext4, shut down without a flush.

scripts/soak-power runs this with many more cuts.
"""
import collections
import concurrent.futures
import contextlib
import os
import random
import shutil
import signal
import threading
import time

import pytest

from harness import KIB, MIB, random_bytes, run, sync_directory, wait_until, write_file
from harness.crash import Recording
from harness.marks import exhaustive
from harness.trees import read_file
from harness.workload import Workload, contents

CUTS = int(os.environ.get("COREFS_CUTS", 4))
BUSY = "quiet_period=0.02", "repair_delay=0"
M = 3
pytestmark = [pytest.mark.root, pytest.mark.usefixtures("in_memory")]


def make_ext4_pool(make_pool, **more):
    return make_pool(kind="ext4", pool_kind="ext4", size=96 * MIB, **more)


def start_writers(pool, seed):
    works = [Workload(pool.mnt / f"writer{i}", seed + i, largest)
             for i, largest in enumerate([20 * KIB, 200 * KIB, MIB])]
    for work in works:
        work.folder.mkdir()
    sync_directory(pool.mnt)
    return works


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
    works = start_writers(pool, seed)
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


def flap(pool, works, chance):
    """Backends go, return and lose power, often more than m at once, under writers."""
    def change_until_refused(work):
        with contextlib.suppress(OSError):
            while not calm.is_set():
                work.change()

    calm = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(len(works)) as threads:
        running = [threads.submit(change_until_refused, work) for work in works]
        for disk in chance.choices(pool.backends, k=chance.randint(1, 8)):
            time.sleep(chance.uniform(0, 0.04))
            if not disk.present:
                disk.restore()
            elif chance.random() < 0.5:
                disk.lose(lazy=True)
            else:
                disk.cut_power()
        time.sleep(chance.uniform(0, 0.1))
        calm.set()
        pool.cut_power(lambda: concurrent.futures.wait(running))
    for future in running:
        future.result()


@pytest.mark.timeout(100 + 15 * CUTS)
@pytest.mark.parametrize("code, backends", [("5,3,2", 7), exhaustive("3,2,1", 6)])
def test_losses_beyond_tolerance_cost_nothing_once_all_are_back(make_pool, seed, code, backends):
    pool = make_ext4_pool(make_pool, code=code, backends=backends).mount(*BUSY)
    chance = random.Random(seed)
    works = start_writers(pool, seed)
    for _ in range(CUTS):
        flap(pool, works, chance)
        pool.restore()
        # A daemon that sees only some backends must not give up what the others hold.
        pool.lose(*chance.sample(pool.backends, chance.randrange(backends - 1)))
        print("mount without", [disk for disk in pool.backends if not disk.present])
        if pool.start(*BUSY):
            pool.ctl("settle", expect=None)
            pool.cut_power()
        pool.restore()
        if chance.random() < 0.3:
            shutil.rmtree(pool.path)
            pool.recover()
        pool.mount(*BUSY)
        for work in works:
            work.check_and_resume()
        pool.settle()
        assert pool.fsck()["blocks_lost"] == 0


def test_a_former_holder_is_not_taken_for_the_end_of_the_log(make_pool):
    """After a cut the database lacks a commit, and so does the only holder that is there."""
    pool = make_pool("3,2,0", backends=8, pool_kind="ext4").mount("norepair")
    write_file(pool.mnt / "first", b"first")
    pool.settle()
    former = pool.metadata_holders()[0]
    pool.lose(former)
    assert pool.state_of(former) == "missing"
    write_file(pool.mnt / "second", b"second")
    pool.cut_power()

    pool.restore()
    pool.lose(*[disk for disk in pool.metadata_holders() if disk is not former])
    if pool.start("norepair"):
        pool.unmount()
    pool.restore()
    assert contents(pool.mount().mnt) == {"first": b"first", "second": b"second"}


def test_a_commit_that_a_killed_daemon_left_unsynced_leaves_no_gap_in_the_log(make_pool):
    pool = make_ext4_pool(make_pool, code="3,2,0")
    armed = pool.root / "armed"
    write_file(pool.mount(env=Recording(pool, "kill", at=1, calls="s", armed=armed).env).mnt / "a",
               b"a")
    pool.settle()
    armed.touch()
    (pool.mnt / "unacknowledged").mkdir()
    with pytest.raises(OSError):
        sync_directory(pool.mnt)
    pool.reap(-signal.SIGKILL)

    (pool.mount().mnt / "unacknowledged").rmdir()
    write_file(pool.mnt / "b", b"b")
    pool.cut_power()
    shutil.rmtree(pool.path)
    pool.recover()
    assert contents(pool.mount().mnt) == {"a": b"a", "b": b"b"}
