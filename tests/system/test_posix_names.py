"""Names and directories behave as on ext4, and are the same after a remount."""
import errno
import os
import socket
import stat
import threading

import pytest

from harness.trees import MIB, random_bytes, read_file, write_file
from posix_calls import (RENAME_EXCHANGE, RENAME_NOREPLACE, fails_with, handle_of, open_handle,
                         opened, rename2)


def test_links_and_renames_across_directories_move_no_data(pool):
    data = random_bytes(1, MIB)
    for name in "ab":
        (pool.mnt / name).mkdir()
    write_file(pool.mnt / "a/file", data)
    rows = [row["id"] for row in pool.map("a/file")["rows"]]
    os.link(pool.mnt / "a/file", pool.mnt / "b/link")
    os.rename(pool.mnt / "a/file", pool.mnt / "b/moved")
    pool.remount()
    link, moved = (pool.mnt / "b/link").stat(), (pool.mnt / "b/moved").stat()
    assert (link.st_ino, link.st_nlink) == (moved.st_ino, 2)
    assert [row["id"] for row in pool.map("b/link")["rows"]] == rows
    os.unlink(pool.mnt / "b/moved")
    assert (pool.mnt / "b/link").stat().st_nlink == 1
    assert read_file(pool.mnt / "b/link") == data


def test_rename_flags_refuse_and_exchange(pool):
    os.makedirs(pool.mnt / "a/folder/inner")
    os.mkdir(pool.mnt / "b")
    write_file(pool.mnt / "b/file", b"text", sync=False)
    with fails_with(errno.EEXIST):
        rename2(pool.mnt / "a/folder", pool.mnt / "b/file", RENAME_NOREPLACE)
    with fails_with(errno.ENOENT):
        rename2(pool.mnt / "a/folder", pool.mnt / "b/none", RENAME_EXCHANGE)
    with fails_with(errno.ENOTEMPTY):
        os.rename(pool.mnt / "b", pool.mnt / "a/folder")
    rename2(pool.mnt / "a/folder", pool.mnt / "b/file", RENAME_EXCHANGE)
    pool.remount()
    assert read_file(pool.mnt / "a/folder") == b"text"
    assert os.listdir(pool.mnt / "b/file") == ["inner"]
    assert [(pool.mnt / name).stat().st_nlink for name in "ab"] == [2, 3]
    pool.fsck()


@pytest.mark.root
def test_special_files_keep_their_kind(pool):
    os.symlink("x" * 4095, pool.mnt / "link")
    os.mkfifo(pool.mnt / "fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(pool.mnt / "socket"))
    os.mknod(pool.mnt / "zero", stat.S_IFCHR | 0o600, os.makedev(1, 5))
    os.mknod(pool.mnt / "block", stat.S_IFBLK | 0o600, os.makedev(4000, 1000000))
    pool.remount("dev")
    assert {entry.name: stat.filemode(entry.lstat().st_mode)[0] for entry in pool.mnt.iterdir()} \
        == {"link": "l", "fifo": "p", "socket": "s", "zero": "c", "block": "b"}
    assert os.readlink(pool.mnt / "link") == "x" * 4095
    assert (pool.mnt / "block").stat().st_rdev == os.makedev(4000, 1000000)
    with open(pool.mnt / "zero", "rb") as zero:
        assert zero.read(3) == bytes(3)


@pytest.mark.parametrize("end", ["close", "crash"])
def test_an_unlinked_file_stays_usable_and_then_frees_its_space(pool, end):
    data = random_bytes(2, MIB)
    fd = os.open(pool.mnt / "file", os.O_CREAT | os.O_RDWR)
    os.write(fd, data[:1000])
    os.unlink(pool.mnt / "file")
    os.write(fd, data[1000:])
    os.fsync(fd)
    pool.settle()
    assert os.fstat(fd).st_nlink == 0
    assert read_file(f"/proc/self/fd/{fd}") == data
    assert sum(disk.used() for disk in pool.backends) > MIB
    if end == "crash":
        pool.kill()
    else:
        os.close(fd)
        pool.unmount()
    pool.mount().settle()
    assert sum(disk.used() for disk in pool.backends) == 0


def test_names_are_bytes(pool):
    names = [b"\xff\xfe", b"a\nb", b"'; DROP TABLE inodes; --", b'"\\', b"\x1b[2J", b"%s%n", b" ",
             b"\xc3\xa9", b"e\xcc\x81", b"case", b"CASE", b"1", b"1.0", b"x" * 255]
    root = bytes(pool.mnt) + b"/"
    for name in names:
        write_file(root + name, name, sync=False)
    with fails_with(errno.ENAMETOOLONG):
        os.mkdir(root + b"x" * 256)
    pool.remount()
    assert {name: read_file(root + name) for name in os.listdir(root)} == {n: n for n in names}


def test_inode_numbers_are_never_reused(pool):
    seen = set()
    for end in pool.unmount, pool.kill, pool.kill, pool.unmount:
        for _ in range(3):
            (pool.mnt / "file").touch()
            number = (pool.mnt / "file").stat().st_ino
            assert number not in seen
            seen.add(number)
            (pool.mnt / "file").unlink()
        end()
        pool.mount()


@pytest.mark.root
def test_file_handles_survive_a_remount(pool):
    os.makedirs(pool.mnt / "a/b")
    for name in "kept", "gone":
        write_file(pool.mnt / "a/b" / name, name.encode())
    folder, kept, gone = (handle_of(pool.mnt / "a/b" / name) for name in ("", "kept", "gone"))
    os.unlink(pool.mnt / "a/b/gone")
    os.rename(pool.mnt / "a/b", pool.mnt / "b")
    pool.remount()
    with open_handle(pool.mnt, kept) as fd:
        assert os.read(fd, 10) == b"kept"
    with open_handle(pool.mnt, folder) as fd:
        assert os.readlink(f"/proc/self/fd/{fd}") == str(pool.mnt / "b")
    with fails_with(errno.ESTALE), open_handle(pool.mnt, gone):
        pass


def test_a_listing_shows_each_lasting_name_once_while_others_change(pool):
    lasting = sorted(f"lasting-{i}-{'x' * 100}" for i in range(1000))
    for i, name in enumerate(lasting):
        os.mknod(pool.mnt / name)
        os.mknod(pool.mnt / f"passing-{i}")

    def churn():
        for i, name in enumerate(lasting):
            os.unlink(pool.mnt / f"passing-{i}")
            os.mknod(pool.mnt / f"new-{i}")
            os.rename(pool.mnt / f"new-{i}", pool.mnt / name)

    thread = threading.Thread(target=churn)
    thread.start()
    while True:
        running = thread.is_alive()
        assert sorted(name for name in os.listdir(pool.mnt) if "lasting" in name) == lasting
        if not running:
            break
    assert sorted(os.listdir(pool.mnt)) == lasting


def test_a_listing_ends_though_each_name_is_renamed_on_the_way_and_can_start_over(pool):
    for i in range(1000):
        os.mknod(pool.mnt / str(i))
    with opened(pool.mnt, os.O_RDONLY) as fd:
        with os.scandir(fd) as entries:
            for entry in entries:
                assert entry.name.isdigit()
                os.rename(entry.name, "renamed" + entry.name, src_dir_fd=fd, dst_dir_fd=fd)
        assert set(os.listdir(fd)) == {f"renamed{i}" for i in range(1000)}


def test_what_is_not_supported_says_so(pool):
    (pool.mnt / "file").touch()
    with fails_with(errno.EOPNOTSUPP):
        os.open(pool.mnt, os.O_TMPFILE | os.O_RDWR)
    with fails_with(errno.EINVAL):
        rename2(pool.mnt / "file", pool.mnt / "other", 4)  # RENAME_WHITEOUT
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(pool.mnt / "file", "other.name", b"")
