"""Owners, modes, times, extended attributes and ACLs behave as on ext4."""
import errno
import os
import stat

import pytest

from harness.commands import run
from harness.trees import read_file, write_file
from posix_calls import as_user, fails_with, opened

ANN, BOB, STAFF = 1001, 1002, 2000
SECOND = 10 ** 9


@pytest.fixture
def shared(make_pool):
    """A pool that every user may write to."""
    pool = make_pool().mount("allow_other", "suid")
    pool.mnt.chmod(0o777)
    return pool


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def acl_of(path):
    return run("getfacl", "--omit-header", "--numeric", "--no-effective", path).stdout.split()


def test_times_keep_nanoseconds_in_any_year(pool):
    times = {"early": (-70 * 365 * 86400 * SECOND + 1, -1),
             "late": (2 ** 33 * SECOND + 999999999, 2 ** 40 * SECOND + 7)}
    for name, pair in times.items():
        write_file(pool.mnt / name, b"still in memory", sync=False)
        os.utime(pool.mnt / name, ns=pair)
    pool.remount()
    for name, pair in times.items():
        found = (pool.mnt / name).stat()
        assert (found.st_atime_ns, found.st_mtime_ns) == pair


def test_changes_move_the_right_times(pool):
    file = pool.mnt / "file"
    file.touch()
    for change, path, modifies in [
        (lambda: file.write_bytes(b"new"), file, True),
        (lambda: os.truncate(file, 1), file, True),
        (lambda: file.chmod(0o600), file, False),
        (lambda: os.setxattr(file, "user.a", b""), file, False),
        (lambda: os.link(file, pool.mnt / "link"), file, False),
        (lambda: os.unlink(pool.mnt / "link"), pool.mnt, True),
    ]:
        os.utime(path, ns=(5, 5))
        before = path.stat()
        change()
        after = path.stat()
        assert after.st_ctime_ns > before.st_ctime_ns
        assert after.st_mtime_ns == (after.st_ctime_ns if modifies else 5)
        assert after.st_atime_ns == 5


@pytest.mark.parametrize("option, moves", [("defaults", [False, False]),
                                           ("relatime", [True, False]),
                                           ("strictatime", [True, True])])
def test_reading_moves_atime_as_the_option_says(make_pool, option, moves):
    pool = make_pool().mount(option)
    file = pool.mnt / "file"
    write_file(file, b"text")
    for moved in moves:
        before = file.stat().st_atime_ns
        read_file(file)
        assert (file.stat().st_atime_ns > before) == moved


def test_extended_attributes_hold_any_bytes(pool):
    file = pool.mnt / "file"
    file.touch()
    values = {"user.empty": b"", "user.'\n": b"\0\xff", "user." + "n" * 250: bytes(65536)}
    for name, value in {**values, "user.gone": b"1"}.items():
        os.setxattr(file, name, value, os.XATTR_CREATE)
    os.removexattr(file, "user.gone")
    with fails_with(errno.EEXIST):
        os.setxattr(file, "user.empty", b"1", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.setxattr(file, "user.gone", b"1", os.XATTR_REPLACE)
    with fails_with(errno.ENODATA):
        os.removexattr(file, "user.gone")
    pool.remount()
    assert {name: os.getxattr(file, name) for name in os.listxattr(file)} == values


@pytest.mark.root
def test_permissions_hold_for_other_users(shared):
    (shared.mnt / "sticky").mkdir()
    (shared.mnt / "sticky").chmod(0o1777)
    file = shared.mnt / "sticky/file"
    with as_user(ANN, ANN), opened(file, mode=0o400) as fd:
        os.write(fd, b"secret")
    os.setxattr(file, "trusted.note", b"1")
    shared.remount("allow_other")
    assert (file.stat().st_uid, file.stat().st_gid) == (ANN, ANN)
    with as_user(BOB, BOB):
        assert os.listxattr(file) == []
        with fails_with(errno.EACCES):
            file.read_bytes()
        with fails_with(errno.EPERM):
            file.unlink()
        with fails_with(errno.EPERM):
            file.chmod(0o666)


@pytest.mark.root
def test_the_pools_own_files_are_closed_to_other_users(shared):
    write_file(shared.mnt / "file", b"secret")
    paths = [shared.path / "corefs.db", shared.path / "control", shared.blocks("file")[0].path]
    assert all(path.exists() for path in paths)
    with as_user(BOB, BOB):
        for path in paths:
            assert not os.access(path, os.R_OK, effective_ids=True), path
            assert not os.access(path, os.W_OK, effective_ids=True), path


@pytest.mark.root
def test_changing_a_file_clears_its_setuid_bits(shared):
    file = shared.mnt / "file"
    for change in [lambda fd: os.write(fd, b"x"), lambda fd: os.ftruncate(fd, 0),
                   lambda fd: os.posix_fallocate(fd, 0, 100), lambda _: file.write_bytes(b"")]:
        write_file(file, b"program", sync=False)
        file.chmod(0o6777)
        with as_user(ANN, ANN), opened(file, os.O_RDWR) as fd:
            change(fd)
        assert mode_of(file) == 0o777
    file.chmod(0o6777)
    os.chown(file, ANN, ANN)
    assert mode_of(file) == 0o777


@pytest.mark.root
def test_a_setgid_directory_hands_down_its_group(shared):
    os.chown(shared.mnt, 0, STAFF)
    shared.mnt.chmod(0o2777)
    with as_user(ANN, ANN):
        (shared.mnt / "folder").mkdir()
        (shared.mnt / "folder/file").touch()
    assert mode_of(shared.mnt / "folder") == 0o2755
    assert (shared.mnt / "folder/file").stat().st_gid == STAFF


@pytest.mark.root
def test_acls_are_inherited_enforced_and_follow_the_mode(shared):
    run("setfacl", "-d", "-m", f"u::rwx,u:{ANN}:rwx,g::-,o::-", shared.mnt)
    (shared.mnt / "folder").mkdir()
    file = shared.mnt / "folder/file"
    file.write_bytes(b"text")
    shared.remount("allow_other")
    assert acl_of(file) == ["user::rw-", f"user:{ANN}:rwx", "group::---", "mask::rw-", "other::---"]
    assert mode_of(file) == 0o660
    with as_user(ANN, ANN):
        file.write_bytes(b"new")
    with as_user(BOB, BOB), fails_with(errno.EACCES):
        file.read_bytes()
    file.chmod(0o640)
    assert "mask::r--" in acl_of(file)
    with as_user(ANN, ANN), fails_with(errno.EACCES):
        file.write_bytes(b"newer")
    run("setfacl", "--set", "u::r,g::w,o::x", file)
    assert (mode_of(file), os.listxattr(file)) == (0o421, [])


@pytest.mark.root
@pytest.mark.parametrize("groups, kept", [([STAFF], stat.S_ISGID), ([], 0)])
def test_setting_an_acl_keeps_setgid_only_for_the_group(shared, groups, kept):
    file = shared.mnt / "file"
    file.touch()
    os.chown(file, ANN, STAFF)
    file.chmod(0o2755)
    run("setfacl", "-m", f"u:{BOB}:r", file, user=ANN, group=ANN, extra_groups=groups)
    assert mode_of(file) == 0o755 | kept
