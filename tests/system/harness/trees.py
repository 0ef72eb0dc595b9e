"""Seeded files and trees, and their checksums."""
import hashlib
import os
import pathlib
import random

KIB, MIB = 1 << 10, 1 << 20


def random_bytes(seed, size):
    """`seed` is a number or a string."""
    return random.Random(seed).randbytes(size)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def write_file(path, data, sync=True):
    with open(path, "wb") as file:
        file.write(data)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def sync_directory(path):
    """In corefs this commits every file that has been closed."""
    fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def write_tree(root, seed, files=24, largest=MIB, directories=3):
    """Writes and syncs files from empty to `largest`. Returns what checksums(root) should add."""
    chance = random.Random(seed)
    sums = {}
    for i in range(files):
        size = [largest, 0, 1][i] if i < 3 else int(largest ** chance.uniform(0.4, 1))
        data = chance.randbytes(size)
        name = f"dir{i % directories}/file{i}"
        pathlib.Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        write_file(pathlib.Path(root, name), data, sync=False)
        sums[name] = digest(data)
    sync_directory(root)
    return sums


def read_file(path, offset=0, size=-1):
    """Reads from the filesystem, not from the kernel's cache of it."""
    with open(path, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        if size < 0:
            file.seek(offset)
            return file.readall()
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        return os.pread(file.fileno(), size, offset)


def regular_files(root):
    """The paths of the regular files under root, relative to it."""
    def fail(error):
        raise error

    paths = (pathlib.Path(folder, name)
             for folder, _, names in os.walk(root, onerror=fail) for name in names)
    return sorted(str(path.relative_to(root))
                  for path in paths if path.is_file() and not path.is_symlink())


def checksums(root):
    """{relative path: SHA-256} of every regular file, read past the kernel's cache."""
    return {name: digest(read_file(pathlib.Path(root, name))) for name in regular_files(root)}


def describe(root):
    """All that a user can see of a tree but its owners, in a form for JSON."""
    def facts(path):
        found = path.lstat()
        plain = not path.is_symlink()
        return {"inode": found.st_ino, "mode": found.st_mode, "links": found.st_nlink,
                "mtime": found.st_mtime_ns, "target": None if plain else os.readlink(path),
                "bytes": digest(read_file(path)) if plain and path.is_file() else None,
                "xattrs": {name: os.getxattr(path, name).hex()
                           for name in (os.listxattr(path) if plain else [])}}

    return {str(path.relative_to(root)): facts(path) for path in root.rglob("*")}
