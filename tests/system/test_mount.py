"""The corefs command: starting, refusing, options, and ending with nothing lost."""
import errno
import mmap
import os
import pathlib
import signal

import pytest

from harness.commands import run, wait_until
from harness.disks import is_mounted, unmount
from harness.trees import MIB, random_bytes, read_file, write_file
from posix_calls import KEEP_SIZE, PUNCH_HOLE, fails_with, fallocate, opened


def mount_line(path):
    """The source, the type and the set of options."""
    lines = [line.split() for line in pathlib.Path("/proc/self/mounts").read_text().splitlines()]
    return next((line[0], line[2], set(line[3].split(","))) for line in lines
                if line[1] == str(path))


def contents(pool):
    """Every byte of the pool and its backends, but for the files that any reader may touch."""
    return {path: path.read_bytes() for top in [pool.home, *pool.backends]
            for path in top.path.rglob("*")
            if path.is_file() and not path.name.endswith(("lock", "-shm")) and path.stat().st_size}


def test_help_and_version_need_no_pool():
    assert run("corefs", "--help").stdout.startswith("usage: corefs [-f] [-o OPTION,...] POOL")
    assert run("corefs", "a", "--version").stdout.startswith("corefs 0.")
    with open("/dev/full", "w") as full:
        assert "standard output" in run("corefs", "--version", stdout=full, expect=1).stderr


@pytest.mark.parametrize("words, message", [
    ([], "give a POOL and a MOUNTPOINT: see corefs --help"),
    (["a", "b", "c"], "give a POOL and a MOUNTPOINT: see corefs --help"),
    (["-z", "a", "b"], "unknown flag '-z': see corefs --help"),
    (["--fast", "a", "b"], "unknown flag '--fast': see corefs --help"),
    (["a", "b", "-o"], "-o needs a list of options: see corefs --help"),
    (["a", "b", "-o", "ro,\x1b[2J"], "unknown option '\\x1b[2J': see corefs --help"),
])
def test_bad_usage_is_explained(words, message):
    done = run("corefs", *words, expect=2)
    assert (done.stdout, done.stderr) == ("", f"corefs: {message}\n")


def test_a_wrong_path_is_refused_and_changes_nothing(make_pool):
    pool = make_pool()
    before = contents(pool)
    for source, mountpoint, message in [
        (pool.path, pool.root / "none", f"mountpoint {pool.root}/none: No such file or directory"),
        (pool.path, pool.path / "corefs.db", "corefs.db is not a directory"),
        (pool.path, pool.home, f"would hide the pool {pool.path}"),
        (pool.path, pool.backends[3], f"would hide files of the backend {pool.backends[3]}"),
        (pool.root / "none", pool.mnt, f"{pool.root}/none"),
        (pool.mnt, pool.mnt, str(pool.mnt)),
    ]:
        assert message in run("corefs", source, mountpoint, expect=1).stderr
        assert not is_mounted(mountpoint)
    assert "/none" in run("corefs", "-o", "on_change=/none", pool.path, pool.mnt, expect=1).stderr
    assert os.listdir(pool.mnt) == []
    assert contents(pool) == before


def test_a_mounted_pool_is_not_mounted_twice(pool, tmp_path):
    (tmp_path / "second").mkdir()
    assert "mounted" in run("corefs", pool.path, tmp_path / "second", expect=1).stderr
    assert not is_mounted(tmp_path / "second")
    write_file(pool.mnt / "file", b"still serving")


def test_umount_and_mount_at_once_lose_nothing(make_pool):
    pool = make_pool()
    data = b""
    for turn in range(4):
        done = run("corefs", "home/pool/", "mnt", cwd=pool.root)
        assert done.stdout == ""
        assert mount_line(pool.mnt)[:2] == (str(pool.path), "fuse.corefs")
        assert turn == 0 or read_file(pool.mnt / "file") == data
        data = random_bytes(turn, 3 * MIB)
        write_file(pool.mnt / "file", data, sync=False)
        unmount(pool.mnt)
    pool.fsck()


def test_the_options_of_an_fstab_line_work(make_pool):
    pool = make_pool()
    run("mount.fuse3", pool.path, pool.mnt, "-t", "fuse.corefs", "-o",
        "defaults,nofail,_netdev,x-systemd.requires=a.mount,relatime,lazytime,nodiratime,noexec,"
        "allow_other,repair_delay=10m,max_read=64K")
    options = mount_line(pool.mnt)[2]
    assert options >= {"rw", "relatime", "noexec", "allow_other", "default_permissions",
                       "max_read=65536"}
    write_file(pool.mnt / "file", random_bytes(1, MIB))
    assert read_file(pool.mnt / "file") == random_bytes(1, MIB)
    unmount(pool.mnt)
    pool.fsck()


def test_a_read_only_mount_changes_nothing(pool):
    write_file(pool.mnt / "file", b"text")
    pool.unmount()
    before = contents(pool)
    pool.mount("ro", "strictatime")
    with opened(pool.mnt / "file", os.O_RDONLY) as fd:
        assert os.read(fd, 9) == b"text"
        os.fsync(fd)
    with fails_with(errno.EROFS):
        os.unlink(pool.mnt / "file")
    pool.unmount()
    assert contents(pool) == before


def test_a_sync_mount_commits_each_change(make_pool):
    pool = make_pool().mount("sync")
    write_file(pool.mnt / "file", b"text", sync=False)
    pool.kill()
    os.mkdir(pool.mount("dirsync").mnt / "folder")
    pool.kill()
    assert sorted(os.listdir(pool.mount().mnt)) == ["file", "folder"]
    assert read_file(pool.mnt / "file") == b"text"


@pytest.mark.parametrize("change, outcome", [
    (lambda a, b: os.copy_file_range(a, b, 3), b"aaab"), (lambda _, b: os.ftruncate(b, 2), b"bb"),
    (lambda _, b: fallocate(b, PUNCH_HOLE | KEEP_SIZE, 0, 2), b"\0\0bb"),
], ids=["copy", "truncate", "punch"])
def test_a_sync_mount_commits_changes_that_are_no_writes(make_pool, change, outcome):
    pool = make_pool().mount("sync")
    for name in "ab":
        write_file(pool.mnt / name, 4 * name.encode())
    with opened(pool.mnt / "a") as a, opened(pool.mnt / "b") as b:
        change(a, b)
    pool.kill()
    assert read_file(pool.mount().mnt / "b") == outcome


def test_a_daemon_that_must_refuse_the_last_mapped_pages_ends_with_an_error(pool):
    write_file(pool.mnt / "mapped", bytes(4096))
    memory = mmap.mmap(os.open(pool.mnt / "mapped", os.O_RDWR), 4096)
    pool.lose(0, 1, 2)
    pool.status(expect=1)
    memory.write(b"new")
    pool.terminate(expect=1)
    assert "cannot store the pages that were changed through mmap" in pool.log()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_unmounts_with_nothing_lost(make_pool, number):
    pool = make_pool().mount()
    data = random_bytes(number, MIB)
    written, mapped = (os.open(pool.mnt / name, os.O_CREAT | os.O_RDWR) for name in "wm")
    os.write(written, data)
    os.ftruncate(mapped, MIB)
    memory = mmap.mmap(mapped, MIB)
    memory.write(data)
    pool.daemon.send_signal(number)
    pool.daemon.wait(60)
    assert not is_mounted(pool.mnt)
    pool.reap()
    pool.mount()
    assert [read_file(pool.mnt / name) == data for name in "wm"] == [True, True]


def test_sigterm_keeps_every_write_that_was_acknowledged(pool):
    fd = os.open(pool.mnt / "file", os.O_CREAT | os.O_WRONLY)
    count = 0
    with pytest.raises(OSError):
        while True:
            os.write(fd, b"%09d\n" % count)
            count += 1
            if count == 500:
                pool.daemon.terminate()
    pool.reap()
    assert read_file(pool.mount().mnt / "file") == b"".join(b"%09d\n" % i for i in range(count))


def test_a_lazily_unmounted_daemon_leaves_the_next_mount_alone(pool):
    fd = os.open(pool.mnt / "file", os.O_CREAT | os.O_WRONLY)
    unmount(pool.mnt, lazy=True)
    os.write(fd, b"late")
    run("mount", "-t", "tmpfs", "other", pool.mnt)
    pool.daemon.terminate()
    pool.daemon.wait(60)
    assert mount_line(pool.mnt)[0] == "other"
    pool.reap()
    assert read_file(pool.mount().mnt / "file") == b"late"


def test_a_dead_mount_is_named_with_its_cure(pool):
    os.stat(pool.mnt)
    pool.daemon.kill()
    wait_until(lambda: pool.daemon.poll() is not None)
    assert f"fusermount3 -u {pool.mnt}" in run("corefs", pool.path, pool.mnt, expect=1).stderr
    pool.reap(-signal.SIGKILL)
