"""Space comes back, and an idle pool does nothing."""
import os
import pathlib
import random
import time

import pytest

from harness import KIB, MIB, checksums, random_bytes, run, sync_directory, wait_until, write_file
from harness.layouts import stored_bytes
from harness.marks import exhaustive
from harness.trees import read_file

NOMINAL = {"9,6,3": 2.0, "14,12,5": 1.4, "6,4,0": 1.5}


@pytest.mark.parametrize("code", ["9,6,3", exhaustive("14,12,5"), exhaustive("6,4,0")])
def test_deleting_two_files_in_three_gives_their_space_back(in_memory, make_pool, seed, code):
    pool = make_pool(code).mount()
    empty, chance = stored_bytes(pool), random.Random(seed)
    sizes = [int(2 ** chance.uniform(14, 21)) for _ in range(210)]
    for i, size in enumerate(sizes):
        write_file(pool.mnt / f"f{i}", chance.randbytes(size), sync=False)
    pool.settle()
    kept = {name: digest for name, digest in checksums(pool.mnt).items() if int(name[1:]) % 3 == 0}
    for i in range(len(sizes)):
        if i % 3:
            (pool.mnt / f"f{i}").unlink()
    pool.settle()

    ratio = (stored_bytes(pool) - empty) / sum(sizes[::3]) / NOMINAL[code]
    print(f"{ratio:.3f} of nominal")
    assert 1 <= ratio <= 1.15
    pool.fsck()
    n, k, t = pool.shape
    pool.lose(*chance.sample(range(n), n - k + (t > 0)))
    assert checksums(pool.mnt) == kept


@pytest.mark.parametrize("block_size", [exhaustive("64K"), "1M"])
def test_heavy_overwriting_leaves_little_waste(in_memory, make_pool, seed, block_size):
    pool = make_pool(block_size=block_size).mount()
    empty, chance = stored_bytes(pool), random.Random(seed)
    data = bytearray(chance.randbytes(36 * MIB))
    write_file(pool.mnt / "image", data)
    pool.settle()
    with open(pool.mnt / "image", "r+b", buffering=0) as file:
        for i in range(6000):
            at = chance.randrange(len(data) // 4096 - 4) * 4096
            piece = chance.randbytes(chance.choice([4096, 8192, 16384]))
            data[at:at + len(piece)] = piece
            os.pwrite(file.fileno(), piece, at)
            if i % 10 == 0:
                os.fsync(file.fileno())
    pool.settle()

    ratio = (stored_bytes(pool) - empty) / len(data) / 2
    print(f"{ratio:.3f} of nominal")
    assert ratio <= 1.15
    assert read_file(pool.mnt / "image") == data
    pool.fsck()


@pytest.mark.exhaustive
@pytest.mark.parametrize("synced", [False, True])
def test_a_small_file_costs_at_most_4_kib_beyond_nominal(in_memory, make_pool, seed, synced):
    pool = make_pool(block_size="1M").mount()
    empty, chance = stored_bytes(pool), random.Random(seed)
    sizes = [chance.randint(1, 4000) for _ in range(1500)]
    for i, size in enumerate(sizes):
        write_file(pool.mnt / f"file-{i}", chance.randbytes(size), sync=synced)
    pool.settle()
    extra = (stored_bytes(pool) - empty - 2 * sum(sizes)) / len(sizes)
    print(f"{extra:.0f} bytes a file")
    assert 0 < extra <= 4 * KIB


def test_a_file_written_in_random_order_is_put_in_order(in_memory, make_pool, seed):
    pool = make_pool(block_size="256K").mount("read_patience=0")
    data = random_bytes(seed, 24 * 1536 * KIB)
    offsets = list(range(0, len(data), 4096))
    random.Random(seed).shuffle(offsets)
    with open(pool.mnt / "torrent", "wb", buffering=0) as file:
        for at in offsets:
            os.pwrite(file.fileno(), data[at:at + 4096], at)
    pool.settle()

    assert len(pool.map("torrent")["rows"]) <= 25
    before = pool.io()["rchar"]
    assert read_file(pool.mnt / "torrent") == data
    assert pool.io()["rchar"] - before <= 1.05 * len(data)


def test_tidying_keeps_shared_rows_shared_and_leaves_times_alone(pool, seed):
    data = random_bytes(seed, 10 * 384 * KIB)
    write_file(pool.mnt / "one", data)
    run("cp", pool.mnt / "one", pool.mnt / "two")
    with open(pool.mnt / "two", "r+b") as file:
        file.write(b"x" * 200 * KIB)
    with open(pool.mnt / "log", "wb", buffering=0) as file:
        for _ in range(40):
            file.write(b"line\n")
            os.fsync(file.fileno())
    times = [(path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in pool.mnt.iterdir()]
    pool.settle()

    ids = [{row["id"] for row in pool.map(name)["rows"]} for name in ("one", "two")]
    assert len(ids[0] & ids[1]) >= 9 and len(pool.map("log")["rows"]) == 1
    pool.remount()
    assert times == [(path.stat().st_mtime_ns, path.stat().st_ctime_ns)
                     for path in pool.mnt.iterdir()]
    assert read_file(pool.mnt / "one") == data
    assert read_file(pool.mnt / "two") == b"x" * 200 * KIB + data[200 * KIB:]


def test_space_comes_back_with_no_command_and_after_a_kill(make_pool, seed):
    pool = make_pool().mount("quiet_period=1")
    write_file(pool.mnt / "doomed", random_bytes(seed, 8 * MIB))
    pool.settle()
    (pool.mnt / "doomed").unlink()
    sync_directory(pool.mnt)
    pool.kill()
    assert sum(disk.used() for disk in pool.disks) >= 16 * MIB
    pool.mount("quiet_period=1")
    wait_until(lambda: not any(any(disk.files.glob("segments/*")) for disk in pool.disks),
               "the segments to go")


def test_the_work_of_a_small_change_does_not_grow_with_the_pool(in_memory, make_pool, seed):
    pool = make_pool().mount()
    for i in range(90):
        write_file(pool.mnt / f"f{i}", random_bytes(seed + i, 384 * KIB), sync=False)
    pool.settle()
    before = pool.io()
    (pool.mnt / "f40").unlink()
    pool.settle()
    assert pool.io()["rchar"] - before["rchar"] <= 8 * 384 * KIB
    assert pool.io()["wchar"] - before["wchar"] <= 8 * 384 * KIB


def switches(pid):
    """How often each of a process's threads has been given a processor."""
    return {task.name: [line for line in (task / "status").read_text().splitlines()
                        if "ctxt_switches" in line]
            for task in pathlib.Path(f"/proc/{pid}/task").iterdir()}


def test_an_idle_pool_never_wakes_and_holds_nothing_on_its_backends(make_pool, seed):
    pool = make_pool().mount("quiet_period=1")
    write_file(pool.mnt / "f", random_bytes(seed, MIB))
    pool.settle()

    def sleeps_for_two_seconds():
        try:
            before = switches(pool.daemon.pid)
            time.sleep(2)
            return switches(pool.daemon.pid) == before
        except (FileNotFoundError, ProcessLookupError):
            return False

    wait_until(sleeps_for_two_seconds, "the daemon to fall asleep")
    held = [os.readlink(fd) for fd in pathlib.Path(f"/proc/{pool.daemon.pid}/fd").iterdir()]
    assert not [path for path in held for disk in pool.disks if path.startswith(f"{disk}")]
