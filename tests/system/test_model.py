"""Random operations give the same results in the mount as in a plain directory, through remounts,
settles and lost backends. COREFS_MODEL_ROUNDS makes a run longer."""
import errno
import mmap
import os
import random
import stat

import pytest

from harness.trees import KIB, read_file
from posix_calls import (KEEP_SIZE, PUNCH_HOLE, RENAME_EXCHANGE, RENAME_NOREPLACE, fallocate,
                         opened, rename2)

ROUNDS = int(os.environ.get("COREFS_MODEL_ROUNDS", 8))
STEPS = 400  # in a round
LARGEST = 300 * KIB

# Each operation takes a root and a source of chance, which is in the same state for both roots.


def some_path(root, chance):
    return root.joinpath(*chance.choices("de", k=chance.choice([0, 0, 0, 1, 1, 2])),
                         chance.choice("aabbccde"))


def some_file(root, chance, flags=os.O_RDWR):
    return opened(some_path(root, chance).with_name(chance.choice("abc")), flags | os.O_NOFOLLOW)


def some_size(chance):
    size = int(LARGEST ** chance.uniform(0, 1) if chance.random() < 0.5
               else chance.uniform(1, LARGEST))
    return size if chance.random() < 0.7 else size // 4096 * 4096 + 4096


def write(root, chance):
    flags = chance.choice([0, 0, 0, 0, 0, os.O_APPEND, os.O_TRUNC])
    with some_file(root, chance, os.O_RDWR | os.O_CREAT | flags) as fd:
        return [os.pwrite(fd, chance.randbytes(some_size(chance)), some_size(chance) - 1)
                for _ in range(chance.choice([1, 1, 4]))]


def write_mapped(root, chance):
    with some_file(root, chance) as fd:
        if size := os.fstat(fd).st_size:
            with mmap.mmap(fd, size) as mapped:
                at = chance.randrange(size)
                length = min(size - at, some_size(chance))
                mapped[at:at + length] = chance.randbytes(length)


def read(root, chance):
    with some_file(root, chance) as fd:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        return os.pread(fd, some_size(chance), some_size(chance) - 1)


def truncate(root, chance):
    with some_file(root, chance) as fd:
        os.ftruncate(fd, some_size(chance) - 1)


def allocate(root, chance):
    with some_file(root, chance) as fd:
        mode = chance.choice([0, PUNCH_HOLE | KEEP_SIZE])
        fallocate(fd, mode, some_size(chance) - 1, some_size(chance))


def copy(root, chance):
    with some_file(root, chance) as source, some_file(root, chance) as target:
        return os.copy_file_range(source, target, some_size(chance), some_size(chance) - 1,
                                  some_size(chance) - 1)


def sync(root, chance):
    with some_file(root, chance) as fd:
        os.fsync(fd)


def make_directory(root, chance):
    os.mkdir(some_path(root, chance).with_name(chance.choice("de")))


def symlink(root, chance):
    os.symlink(f"nowhere{chance.random()}", some_path(root, chance))


def link(root, chance):
    os.link(some_path(root, chance), some_path(root, chance), follow_symlinks=False)


def remove(root, chance):
    chance.choice([os.unlink, os.unlink, os.rmdir])(some_path(root, chance))


def rename(root, chance):
    old, new = some_path(root, chance), some_path(root, chance)
    if (old.name in "de") == (new.name in "de"):  # or files would soon be out of reach
        rename2(old, new, chance.choice([0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE]))


def change_mode(root, chance):
    os.chmod(some_path(root, chance), 0o700 | chance.randrange(0o100))


def change_xattr(root, chance):
    path, name = some_path(root, chance), "user." + chance.choice("xyz")
    if chance.random() < 0.3:
        os.removexattr(path, name)
    else:
        os.setxattr(path, name, chance.randbytes(chance.randrange(99)), chance.randrange(3))


OPERATIONS = {write: 8, write_mapped: 1, read: 5, truncate: 2, allocate: 2, copy: 3, sync: 0.5,
              make_directory: 1.5, symlink: 0.1, link: 1, remove: 2, rename: 2, change_mode: 1,
              change_xattr: 1}


def outcome(operation, root, seed):
    try:
        return operation(root, random.Random(seed))
    except OSError as error:
        return errno.errorcode[error.errno]


def describe(path):
    """All that two filesystems should agree on."""
    found = path.lstat()
    if stat.S_ISLNK(found.st_mode):
        return found.st_nlink, os.readlink(path)
    xattrs = {name: os.getxattr(path, name) for name in os.listxattr(path) if "user." in name}
    if stat.S_ISDIR(found.st_mode):
        return found.st_mode, xattrs, {child.name: describe(child) for child in path.iterdir()}
    return found.st_mode, xattrs, found.st_nlink, found.st_size, read_file(path)


def identities(root):
    """What a plain directory cannot foretell, but a remount must keep."""
    return {path: (found.st_ino, found.st_nlink, found.st_mtime_ns, found.st_ctime_ns)
            for path in root.rglob("*") for found in [path.lstat()]}


def disturb(pool, chance, turn):
    if turn % 4 == 0:
        pool.settle()
    elif turn % 4 == 2:
        pool.lose(*chance.sample(pool.backends, 2), lazy=True)
    elif turn % 4 == 3:
        pool.restore()
    if turn % 2:
        before = identities(pool.mnt)
        pool.remount("quiet_period=0.1")
        assert identities(pool.mnt) == before


@pytest.mark.timeout(15 * ROUNDS)
def test_the_mount_agrees_with_a_plain_directory(make_pool, tmp_path, seed):
    pool = make_pool(block_size="16K", kind="bind").mount("quiet_period=0.1")
    plain, mounted = tmp_path / "plain", pool.mnt / "top"
    plain.mkdir()
    mounted.mkdir()
    chance = random.Random(seed)
    worked = set()
    for turn in range(ROUNDS):
        for step in range(STEPS):
            operation = chance.choices(list(OPERATIONS), OPERATIONS.values())[0]
            draw = chance.random()
            expected = outcome(operation, plain, draw)
            same = outcome(operation, mounted, draw) == expected
            assert same, f"round {turn}, step {step}: {operation.__name__}"
            if not isinstance(expected, str):
                worked.add(operation)
        disturb(pool, chance, turn)
        same = describe(mounted) == describe(plain)
        assert same, f"after round {turn}"
    assert worked >= set(OPERATIONS) - {symlink}
    pool.restore()
    pool.settle()
    pool.unmount()
    pool.fsck()
