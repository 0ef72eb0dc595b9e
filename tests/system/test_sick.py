"""One sick backend stalls nothing: hung, slow, read-only, failing, or pulled in mid-write."""
import concurrent.futures
import os
import shutil
import subprocess
import threading
import time

import pytest

from harness import KIB, MIB, checksums, random_bytes, run, wait_until, write_file, write_tree
from harness.crash import Recording
from harness.trees import digest

NEVER = "io_deadline=1h"  # far beyond a test's time-out
pytestmark = pytest.mark.usefixtures("in_memory")


def pool_with_one(make_pool, kind):
    """Backend 0 is of that kind, and holds a copy of the metadata, as each of the five does."""
    pool = make_pool("5,2,2", kind=[kind] + ["dir"] * 4, size=128 * MIB)
    return pool, pool.backends[0]


def write_more(pool, seed, sums, folder="more"):
    written = write_tree(pool.mnt / folder, seed + 1, files=8, largest=400 * KIB)
    sums.update({f"{folder}/{name}": value for name, value in written.items()})


def check_without(pool, sums, *lost):
    """All was protected: it outlives as many losses as m allows."""
    if pool.daemon:
        pool.unmount()
    pool.lose(*lost)
    assert checksums(pool.mount("norepair").mnt) == sums


def check_healed(pool, sums):
    wait_until(lambda: pool.state_of(pool.backends[0]) == "online", "the backend's return", 60)
    pool.settle()
    assert pool.fsck()["blocks_lost"] == 0
    check_without(pool, sums, 1, 2, 3)


@pytest.mark.races
def test_reads_and_status_go_around_a_hung_backend_before_its_deadline(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    sums = write_tree(pool.mount(NEVER, "noatime").mnt, seed)
    pool.settle()
    sick.hang()
    assert checksums(pool.mnt) == sums
    assert pool.status()["state"] != "damaged"


def test_with_no_read_patience_a_read_waits_for_a_hung_backend(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    sums = write_tree(pool.mount(NEVER, "read_patience=0").mnt, seed)
    pool.settle()
    sick.hang()
    with concurrent.futures.ThreadPoolExecutor(1) as threads:
        reading = threads.submit(checksums, pool.mnt)
        finished = concurrent.futures.wait([reading], timeout=1).done
        sick.resume()
        assert reading.result() == sums and not finished
    assert pool.metrics()["corefs_degraded_reads_total"] == 0


@pytest.mark.races
def test_a_hung_backend_is_fenced_and_writes_go_on(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    sums = write_tree(pool.mount("io_deadline=1").mnt, seed, files=8)
    sick.hang()
    write_more(pool, seed, sums)
    assert pool.state_of(sick) == "failed"
    assert str(sick) in pool.log()
    assert checksums(pool.mnt) == sums
    sick.resume()
    check_healed(pool, sums)


def test_a_pool_unmounts_and_mounts_again_while_a_backend_hangs(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    sums = write_tree(pool.mount("io_deadline=1").mnt, seed, files=8)
    sick.hang()
    write_file(pool.mnt / "last", b"not synced", sync=False)
    sums["last"] = digest(b"not synced")
    run("umount", pool.mnt)
    # The kernel holds a process that has a file open on a hung FUSE mount, so it is not waited for.
    first, pool.daemon = pool.daemon, None
    assert checksums(pool.mount("io_deadline=1").mnt) == sums
    write_more(pool, seed, sums)
    sick.resume()
    assert first.wait(30) == 0
    check_healed(pool, sums)


def test_a_command_that_names_a_hung_directory_gives_up_and_holds_nothing_up(make_pool):
    pool, sick = pool_with_one(make_pool, "bindfs")
    new = pool.new_disk("bindfs")
    (new / "inner").mkdir()
    pool.mount("io_deadline=1")
    for disk in sick, new:
        disk.hang()
    for words in ["online", sick], ["add", new], ["replace", sick, new / "inner"]:
        assert f"{words[-1]}: it has not answered for 1 s" in pool.ctl(*words, expect=1).stderr
    assert "is not a backend" in pool.ctl("offline", new / "unknown", expect=1).stderr
    pool.ctl("replace", sick, pool.new_disk())
    run("umount", pool.mnt)
    wait_until(lambda: "everything is stored" in pool.log(), "the daemon to end")
    for disk in sick, new:
        disk.resume()
    pool.reap()
    assert os.listdir(new) == ["inner"] and os.listdir(new / "inner") == []


def test_a_lost_database_is_recovered_while_a_backend_hangs(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    sums = write_tree(pool.mount().mnt, seed, files=8)
    pool.unmount()
    shutil.rmtree(pool.path)
    sick.hang()
    recovery = subprocess.Popen(
        ["corefs-fsck", "--recover", "--io-deadline", "1", pool.path, *pool.backends],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert recovery.stdout.readline() == f"Recovered the database of {pool.path}.\n"
    sick.resume()  # LeakSanitizer waits at the exit for threads that are stuck
    said = recovery.communicate()[1]
    assert f"backend {sick}: it has not answered for 1 s; going on without it" in said
    assert recovery.returncode == 0 and checksums(pool.mount().mnt) == sums


def test_a_slow_backend_costs_no_error(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "bindfs")
    pool.mount(NEVER)
    done = threading.Event()

    def stutter():
        while not done.is_set():
            sick.hang()
            time.sleep(0.05)
            sick.resume()
            time.sleep(0.005)

    threading.Thread(target=stutter, daemon=True).start()
    sums = write_tree(pool.mnt, seed, files=8)
    assert checksums(pool.mnt) == sums
    done.set()
    check_healed(pool, sums)


def test_a_read_only_backend_still_serves_reads_and_is_caught_up_later(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "tmpfs")
    sums = write_tree(pool.mount().mnt, seed, files=8)
    sick.set_read_only(True)
    pool.lose(1, 2, 3)
    assert checksums(pool.mnt) == sums
    pool.restore()
    assert pool.state_of(sick) == "read-only"
    write_more(pool, seed, sums)
    sick.set_read_only(False)
    check_healed(pool, sums)


def write_during(pool, seed, mishap):
    """The mishap strikes in the middle of a file, which must be written and synced all the same."""
    data = random_bytes(seed, 12 * MIB)
    with concurrent.futures.ThreadPoolExecutor(1) as threads, open(pool.mnt / "big", "wb") as file:
        file.write(data[:6 * MIB])
        struck = threads.submit(lambda: (wait_until(pool.backends[0].used, "blocks"), mishap()))
        file.write(data[6 * MIB:])
        struck.result()
        file.flush()
        os.fsync(file.fileno())
    return {"big": digest(data)}


@pytest.mark.root
def test_a_backend_that_turns_to_eio_in_mid_write_loses_nothing(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "ext4")
    sums = write_during(pool.mount(), seed, sick.cut_power)
    write_more(pool, seed, sums)
    assert pool.state_of(sick) != "online"
    assert checksums(pool.mnt) == sums
    sick.power_on()
    check_healed(pool, sums)


@pytest.mark.races
def test_a_backend_unmounted_lazily_in_mid_write_loses_nothing(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "tmpfs")
    sums = write_during(pool.mount(), seed, lambda: sick.lose(lazy=True))
    write_more(pool, seed, sums)
    assert pool.state_of(sick) == "missing"
    assert checksums(pool.mnt) == sums
    assert os.listdir(sick) == []
    sick.restore()
    check_healed(pool, sums)


def test_blocks_whose_sync_failed_are_never_counted_as_stored(make_pool, seed):
    pool, sick = pool_with_one(make_pool, "dir")
    recording = Recording(pool, "fail", at=1, calls="s", on="d0/segments/")
    sums = write_tree(pool.mount(env=recording.env).mnt, seed, files=8)
    assert recording.spoiled() and str(sick) in pool.log()
    write_more(pool, seed, sums)
    wait_until(lambda: pool.state_of(sick) == "online", "the backend's return", 60)
    pool.settle()
    pool.unmount()
    recording.lay_out(recording.played().after_cut("drop"))
    assert pool.fsck()["blocks_lost"] == 0
    check_without(pool, sums, 1, 2, 3)


def test_a_write_that_reports_an_earlier_ones_failure_costs_no_block(make_pool, seed):
    """As NFS and SSHFS do. The sync that follows then succeeds."""
    pool, _ = pool_with_one(make_pool, "bindfs")
    recording = Recording(pool, "defer", at=1, calls="w", on="d0/segments/")
    pool.mount("norepair", "quiet_period=1h", env=recording.env)
    row = random_bytes(seed, 128 * KIB)
    write_file(pool.mnt / "dropped", row, sync=False)
    wait_until(recording.spoiled, "its write")
    write_file(pool.mnt / "refused", row)
    known = pool.status()["blocks_lost"]
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] == known
    check_without(pool, dict.fromkeys(["dropped", "refused"], digest(row)), 1, 2, 3)


def test_settle_goes_on_when_one_backend_fails_to_take_a_snapshot(make_pool):
    pool, _ = pool_with_one(make_pool, "dir")
    recording = Recording(pool, "die", at=1, calls="w", on="d0/meta/snapshot-")
    pool.mount(env=recording.env)
    for i in range(30):
        write_file(pool.mnt / f"file{i}", b"one commit each")
    pool.settle()
    assert recording.spoiled()


def test_fsync_fails_and_the_old_bytes_stay_when_too_many_backends_hang(make_pool, seed):
    pool = make_pool("5,2,2", kind="bindfs").mount("io_deadline=1")
    sums = write_tree(pool.mnt, seed, files=4)
    old = (pool.mnt / "dir0/file0").read_bytes()
    with pytest.raises(OSError), open(pool.mnt / "dir0/file0", "r+b", buffering=0) as file:
        for disk in pool.backends[1:]:
            disk.hang()
        file.write(bytes(1000))
        os.fsync(file.fileno())
    for disk in pool.backends[1:]:
        disk.resume()
    pool.unmount(expect=None)
    assert checksums(pool.mount().mnt) in (sums, {
        **sums, "dir0/file0": digest(bytes(1000) + old[1000:])})


def test_changes_do_not_pile_up_in_memory_behind_a_hung_backend(make_pool):
    pool, sick = pool_with_one(make_pool, "bindfs")
    write_file(pool.mount(NEVER).mnt / "file", b"")
    made, most = [], 1000  # each takes 128 KiB to record

    def change():
        for i in range(most):
            os.setxattr(pool.mnt / "file", "user.big", bytes([i % 256]) * 64 * KIB)
            made.append(i)

    sick.hang()
    with concurrent.futures.ThreadPoolExecutor(1) as threads:
        changing = threads.submit(change)
        try:
            wait_until(lambda: len(made) > 500, "64 MiB of changes")
            concurrent.futures.wait([changing], timeout=1)
            assert len(made) < 520
            assert os.listdir(pool.mnt) == ["file"]
        finally:
            sick.resume()
        changing.result()
    assert os.getxattr(pool.remount().mnt / "file", "user.big")[0] == (most - 1) % 256
