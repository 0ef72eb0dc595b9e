"""Every call that corefs makes on a disk is a place to fail, and to lose power.

A pass tries a seeded sample of the calls. COREFS_SWEEP=all tries call 1, 2, 3 ... to the last.
"""
import os
import random
import shutil

import pytest

from harness import KIB, run
from harness.commands import CommandFailed
from harness.crash import Disks, Recording, read_files
from harness.marks import exhaustive
from harness.workload import Workload, contents

EVERY_CALL = os.environ.get("COREFS_SWEEP") == "all"
CODE, M = "5,3,2", 2
pytestmark = [pytest.mark.usefixtures("in_memory"),
              pytest.mark.timeout(7200 if EVERY_CALL else 120)]


def sample(chance, numbers, count):
    """All of the numbers, or one from each of `count` stretches of them."""
    stride = 1 if EVERY_CALL else max(1, len(numbers) // count)
    return [chance.choice(numbers[at:at + stride]) for at in range(0, len(numbers), stride)]


def live_a_life(pool, work, begun=lambda step: None):
    """Writes, commits, groups, regroups and compacts. Leaves `work.step` as what must be there."""
    for actions in (["create"] * 5 + ["overwrite"], ["replace", "append", "delete", "truncate"],
                    ["delete", "delete", "create"]):
        for action in actions:
            work.change(action, begun)
            begun(work.step)
        pool.settle()


def check_survival(pool, step, lost, without_database):
    """With backends lost, and maybe POOL too, the pool mounts and all that was synced is there."""
    pool.lose(*lost)
    if without_database:
        shutil.rmtree(pool.path)
        pool.recover()
    pool.mount("norepair")
    found = contents(pool.mnt)
    step.check(found)
    pool.unmount()
    pool.restore()
    return found


def check_healing(pool, found):
    """With every backend back, the same files are there, and nothing stays damaged."""
    pool.fsck("--repair", expect=(0, 1))
    assert pool.fsck()["blocks_lost"] == 0
    pool.mount()
    assert contents(pool.mnt) == found
    pool.unmount()


def cut_everywhere(pool, recording, steps, manner, chance, may_lose=M, count=6):
    """`steps` has (moment, Step) in order. Returns the number of cuts."""
    calls = recording.calls()
    assert recording.played().after_cut("keep") == read_files(recording.folders), (
        "the pool was changed by a call that the shim does not trace")
    block_writes = [number for number, call in enumerate(calls)
                    if call.kind == "w" and "/segments/" in call.path]
    points = {*sample(chance, range(len(calls)), count), *sample(chance, block_writes, count)}
    disks = Disks(recording.before)
    for number, call in enumerate(calls):
        disks.play(call)
        if number not in points:
            continue
        step = [step for moment, step in steps if moment <= call.end][-1]
        lost = chance.sample(range(len(pool.backends)), may_lose)
        without_database = chance.random() < 0.25
        print(f"cut after call {number} of {len(calls)} ({call.kind} {call.path}), in "
              f"'{step.action}', then lose {lost}{' and POOL' * without_database}")
        recording.lay_out(disks.after_cut(manner, chance))
        if may_lose == M:
            assert pool.fsck(expect=(0, 4))["blocks_lost"] == 0, "the cut harmed a stored block"
        check_healing(pool, check_survival(pool, step, lost, without_database))
    return len(points)


@pytest.mark.parametrize("manner", [exhaustive("drop"), exhaustive("keep"), exhaustive("reorder"),
                                    "tear"])
def test_a_cut_in_any_write_commit_grouping_or_compaction_loses_nothing(make_pool, seed, manner):
    pool = make_pool(CODE, block_size="16K")
    recording = Recording(pool)
    work = Workload(pool.mnt, seed, 100 * KIB)
    steps = [(0, work.step)]
    pool.mount(env=recording.env)
    live_a_life(pool, work, lambda step: steps.append((recording.now(), step)))
    pool.unmount()
    removed = [call.path for call in recording.calls() if call.kind == "u"]
    assert any("/segments/" in path for path in removed), "nothing was compacted"
    assert cut_everywhere(pool, recording, steps, manner, random.Random(seed)) >= 6


@pytest.mark.parametrize("manner", [exhaustive("drop"), "tear"])
def test_a_cut_in_any_repair_loses_nothing(make_pool, seed, manner):
    pool = make_pool(CODE, block_size="16K").mount()
    work = Workload(pool.mnt, seed, 100 * KIB)
    live_a_life(pool, work)
    pool.unmount()
    for segment in pool.backends[0].files.glob("segments/*"):
        segment.unlink()
    recording = Recording(pool)
    assert pool.fsck("--repair", expect=1, env=recording.env)["blocks_repaired"] > 0
    assert cut_everywhere(pool, recording, [(0, work.step)], manner, random.Random(seed),
                          may_lose=M - 1, count=3) >= 3


def spoil_one_call(pool, seed, chance, may_refuse, **fault):
    """Returns whether the life was long enough to reach the call."""
    recording = Recording(pool, **fault)
    work = Workload(pool.mnt, seed, 100 * KIB)
    try:
        pool.mount(env=recording.env)
        live_a_life(pool, work)
        assert contents(pool.mnt) == work.files
    except (OSError, CommandFailed):
        if not (may_refuse and recording.spoiled()):
            raise
    if pool.daemon:
        pool.kill()
    spoiled = recording.spoiled()
    if spoiled:
        others = [disk for disk in pool.backends if not spoiled.path.startswith(str(disk))]
        lost = chance.sample(others, M - 1)
        print(f"{fault} hit '{chr(spoiled.number)}' on {spoiled.path}; then a cut; lose {lost}")
        recording.lay_out(recording.played().after_cut("drop"))
        refused = (fault["on"] == "home"
                   and run("corefs-fsck", pool.path, expect=None).returncode == 8)
        check_healing(pool, check_survival(pool, work.step, lost, refused or chance.random() < 0.2))
    recording.lay_out(recording.before)
    return bool(spoiled)


def spoil_each_call(pool, seed, stride, may_refuse=False, **fault):
    chance = random.Random(seed)
    stride = 1 if EVERY_CALL else stride
    at = first = chance.randint(1, stride)
    while spoil_one_call(pool, seed, chance, may_refuse, at=at, **fault):
        at += stride
    assert at > first, "the shim saw too few calls"


@pytest.mark.parametrize("kind, calls, stride", [
    ("fail", "orwsu", 130), ("fail", "s", 40), exhaustive("die", "orwsu", 200),
    exhaustive("drop", "w", 45), exhaustive("tear", "w", 45)])
def test_any_one_bad_call_on_a_backend_costs_users_nothing(make_pool, seed, kind, calls, stride):
    spoil_each_call(make_pool(CODE, block_size="16K"), seed, stride, kind=kind, calls=calls, on="d")


@pytest.mark.parametrize("on, kind, calls, stride", [
    ("d", "full", "w", 45), ("home", "fail", "rwtsu", 100), exhaustive("home", "full", "w", 100)])
def test_a_full_disk_or_a_failing_database_at_any_call_loses_nothing_synced(make_pool, seed, on,
                                                                            kind, calls, stride):
    spoil_each_call(make_pool(CODE, block_size="16K"), seed, stride, may_refuse=True, kind=kind,
                    calls=calls, on=on)
