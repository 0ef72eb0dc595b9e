"""The bytes of files: every way to write them, holes, sharing, and free space."""
import concurrent.futures
import errno
import fcntl
import itertools
import mmap
import os
import time

import pytest

from harness.commands import run, wait_until
from harness.trees import KIB, MIB, random_bytes, read_file, sync_directory, write_file
from posix_calls import (COLLAPSE_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fails_with, fallocate,
                         opened, write_asynchronously)

TIB = 1 << 40


def stored(pool):
    return sum(disk.used() for disk in pool.backends)


def test_direct_and_mapped_writes_agree_with_plain_reads(pool):
    data = bytearray(random_bytes(1, 2 * MIB))
    aligned = mmap.mmap(-1, len(data))
    aligned.write(data)
    with opened(pool.mnt / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT) as fd:
        assert os.write(fd, aligned) == len(data)
        with mmap.mmap(fd, len(data)) as mapped:
            for at in range(100, len(data), 70001):
                mapped[at:at + 6] = data[at:at + 6] = b"mapped"
            assert os.preadv(fd, [aligned], 0) == len(data)
        assert aligned[:] == data
    assert read_file(pool.remount().mnt / "file") == data


def test_appends_from_many_writers_are_whole_and_in_order(pool):
    def append(writer):
        with opened(pool.mnt / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
            for i in range(200):
                os.write(fd, b"%d %d %s\n" % (writer, i, b"x" * 500))
                if i % 67 == 0:
                    os.fsync(fd)

    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        list(threads.map(append, range(8)))
    lines = [line.split() for line in read_file(pool.remount().mnt / "log").splitlines()]
    for writer in range(8):
        assert [line[1:] for line in lines if int(line[0]) == writer] == \
            [[b"%d" % i, b"x" * 500] for i in range(200)]


def test_each_of_many_writers_to_one_file_reads_what_it_wrote(pool):
    size = 48 * KIB

    def rewrite(writer):
        with opened(pool.mnt / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT) as fd:
            for turn in range(40):
                data = random_bytes(f"{writer} {turn}", size)
                os.pwrite(fd, data, writer * size)
                if turn % 10 == writer:
                    os.fsync(fd)
                assert os.pread(fd, size, writer * size) == data
        return data

    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        last = b"".join(threads.map(rewrite, range(8)))
    assert read_file(pool.remount().mnt / "file") == last


def test_a_file_of_many_tiny_pieces_reads_back(pool):
    data = bytearray(16 * KIB)
    with opened(pool.mnt / "file") as fd:
        for at in reversed(range(7, len(data), 8)):
            data[at] = at % 255 + 1
            os.pwrite(fd, data[at:at + 1], at)
    assert read_file(pool.mnt / "file") == data
    assert read_file(pool.remount().mnt / "file") == data


def test_truncated_bytes_never_come_back(pool):
    data = random_bytes(2, MIB)
    for name, sync in ("stored", True), ("buffered", False):
        write_file(pool.mnt / name, data, sync)
        os.truncate(pool.mnt / name, 1001)
        os.truncate(pool.mnt / name, MIB)
    pool.remount()
    for name in "stored", "buffered":
        assert read_file(pool.mnt / name) == data[:1001].ljust(MIB, b"\0")


def test_locks_exclude_each_other(pool):
    with opened(pool.mnt / "file") as first, opened(pool.mnt / "file") as second:
        fcntl.flock(first, fcntl.LOCK_EX)
        with fails_with(errno.EWOULDBLOCK):
            fcntl.flock(second, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.lockf(first, fcntl.LOCK_EX)
        other = run("python3", "-c", "import fcntl, sys; "
                    "fcntl.lockf(open(sys.argv[1]), fcntl.LOCK_SH | fcntl.LOCK_NB)",
                    pool.mnt / "file", expect=1)
        assert "BlockingIOError" in other.stderr


def test_a_sparse_file_costs_what_it_holds_after_repair_too(make_pool):
    pool = make_pool(backends=10).mount("norepair")
    data = random_bytes(3, MIB)
    with opened(pool.mnt / "file") as fd:
        os.pwrite(fd, data, TIB // 2)
        os.ftruncate(fd, TIB)
    pool.unmount()
    pool.lose(0)
    pool.ctl("replace", pool.backends[0], pool.new_disk())
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] > 0
    pool.mount()
    assert stored(pool) < 4 * MIB
    with opened(pool.mnt / "file") as fd:
        assert (os.fstat(fd).st_size, os.fstat(fd).st_blocks * 512) == (TIB, MIB)
        assert os.lseek(fd, 0, os.SEEK_DATA) == TIB // 2
        assert os.lseek(fd, TIB // 2, os.SEEK_HOLE) == TIB // 2 + MIB
        with fails_with(errno.ENXIO):
            os.lseek(fd, TIB // 2 + MIB, os.SEEK_DATA)
        assert os.pread(fd, MIB + 20, TIB // 2 - 10) == bytes(10) + data + bytes(10)


def test_st_blocks_of_an_overwritten_sparse_file_becomes_exact(pool):
    with opened(pool.mnt / "file") as fd:
        os.ftruncate(fd, TIB)
        for _ in range(2):
            os.pwrite(fd, bytes(64 * KIB), 0)
            assert os.fstat(fd).st_blocks >= 128
            os.fsync(fd)
        wait_until(lambda: os.fstat(fd).st_blocks == 128, "st_blocks")


def test_the_last_possible_byte_can_be_written(pool):
    last = 2 ** 63 - 2
    with opened(pool.mnt / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT) as fd:
        os.pwrite(fd, b"z", last)
    with opened(pool.remount().mnt / "file", os.O_RDONLY | os.O_DIRECT) as fd:
        assert os.fstat(fd).st_size == last + 1
        assert os.pread(fd, 2, last - 1) == b"\0z"


def test_fallocate_punches_zeroes_and_extends(pool):
    data = bytearray(random_bytes(4, MIB))
    with opened(pool.mnt / "file") as fd:
        os.write(fd, data)
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 100, 256 * KIB)
        fallocate(fd, ZERO_RANGE, MIB - 10, 20)
        fallocate(fd, KEEP_SIZE, 0, 4 * MIB)
        assert os.fstat(fd).st_size == MIB + 10
        fallocate(fd, 0, 0, 2 * MIB)
        assert os.lseek(fd, 0, os.SEEK_HOLE) == 100
        with fails_with(errno.ENOSPC):
            fallocate(fd, 0, 0, 1 << 60)
        with fails_with(errno.EOPNOTSUPP):
            fallocate(fd, COLLAPSE_RANGE, 0, 4096)
    data[100:100 + 256 * KIB] = bytes(256 * KIB)
    assert read_file(pool.remount().mnt / "file") == data[:-10].ljust(2 * MIB, b"\0")


def test_a_copy_shares_rows_and_then_lives_its_own_life(pool):
    data = random_bytes(5, 4 * MIB)
    write_file(pool.mnt / "source", data, sync=False)
    with opened(pool.mnt / "source") as source, opened(pool.mnt / "copy") as copy:
        assert os.copy_file_range(source, copy, 8 * MIB) == len(data)
        rows = [[row["id"] for row in pool.map(name)["rows"]] for name in ("source", "copy")]
        assert rows[0] == rows[1] != []
        os.pwrite(source, b"source", 0)
        os.pwrite(copy, b"copy", MIB)
    assert read_file(pool.mnt / "source") == b"source" + data[6:]
    os.unlink(pool.mnt / "source")
    pool.remount().settle()
    assert read_file(pool.mnt / "copy") == data[:MIB] + b"copy" + data[MIB + 4:]
    pool.fsck()


def test_what_df_promises_fits_and_the_rest_is_refused_at_write(make_pool):
    pool = make_pool(kind="tmpfs", size=32 * MIB).mount()
    figures = os.statvfs(pool.mnt)
    promised = figures.f_bavail * figures.f_frsize
    assert 0 < promised <= 9 * 32 * MIB // 2
    chunk = random_bytes(6, MIB)
    written = 0
    with opened(pool.mnt / "file") as fd:
        with fails_with(errno.ENOSPC):
            while True:
                written += os.write(fd, chunk[written % MIB:])
        os.fsync(fd)
    assert written >= 0.9 * promised
    assert read_file(pool.remount().mnt / "file") == (chunk * (written // MIB + 1))[:written]
    os.unlink(pool.mnt / "file")
    write_file(pool.mnt / "next", chunk * 4)


def test_writes_that_wait_in_memory_count_against_the_room(make_pool):
    pool = make_pool(kind="tmpfs", size=24 * MIB, block_size="1M").mount()
    chunk = random_bytes(7, MIB)
    sizes = {}
    with fails_with(errno.ENOSPC):
        for i in itertools.count():
            with opened(pool.mnt / str(i)) as fd:
                sizes[str(i)] = os.write(fd, chunk)
    sync_directory(pool.mnt)
    pool.remount()
    assert len(sizes) > 20
    assert [name for name in sizes if read_file(pool.mnt / name) != chunk[:sizes[name]]] == []


def test_an_fsync_of_a_directory_commits_every_closed_file(pool):
    for name in "ab":
        (pool.mnt / name).mkdir()
    write_file(pool.mnt / "a/file", b"text", sync=False)
    sync_directory(pool.mnt / "b")
    pool.kill()
    assert read_file(pool.mount().mnt / "a/file") == b"text"


@pytest.mark.parametrize("way", ["O_DSYNC", "RWF_DSYNC", "-o sync"])
def test_an_asynchronous_synced_write_outlives_a_crash(make_pool, way):
    pool = make_pool().mount("sync" if way == "-o sync" else "async")
    write_file(pool.mnt / "log", b"o" * 4096)
    with opened(pool.mnt / "log", os.O_RDWR | os.O_DIRECT | os.O_DSYNC * (way == "O_DSYNC")) as fd:
        write_asynchronously(fd, b"n" * 4096, os.RWF_DSYNC * (way == "RWF_DSYNC"))
    pool.kill()
    assert read_file(pool.mount().mnt / "log") == b"n" * 4096


def test_msync_fails_if_only_some_of_its_pages_find_room(make_pool):
    pool = make_pool("9,6,0", kind="tmpfs", size=4 * MIB, block_size="4K").mount()

    def free():
        return os.statvfs(pool.mnt).f_bavail * 4096

    with opened(pool.mnt / "filler") as filler, opened(pool.mnt / "mapped") as fd:
        while (more := free() - 500 * KIB) > 0:
            os.write(filler, bytes(min(more, MIB)))
            os.fsync(filler)
        pool.settle()
        size = free() - 4096
        os.ftruncate(fd, size)
        with mmap.mmap(fd, size) as pages, fails_with(errno.ENOSPC):
            pages.write(b"m" * size)
            pages.flush()
    assert "changes made through mmap are lost: No space left" in pool.log()


def test_a_committed_rename_has_its_data(pool):
    write_file(pool.mnt / "file", b"old")
    with opened(pool.mnt / "other") as other:
        write_file(pool.mnt / "file.new", b"new", sync=False)
        os.rename(pool.mnt / "file.new", pool.mnt / "file")
        os.fsync(other)
    pool.kill()
    assert read_file(pool.mount().mnt / "file") == b"new"


def test_a_write_is_committed_unasked_while_the_file_stays_busy(in_memory, pool):
    fd = os.open(pool.mnt / "file", os.O_CREAT | os.O_WRONLY)
    os.write(fd, b"first")
    for _ in range(50):
        time.sleep(0.1)
        os.write(fd, b".")
    pool.kill()
    assert read_file(pool.mount().mnt / "file").startswith(b"first")
