"""What a client does. Each load returns how much it did, and leaves nothing that is not durable."""
import itertools
import os
import pathlib
import random
import time
from collections.abc import Iterator

from .machine import KIB, MIB

NOISE = memoryview(os.urandom(61 * MIB))
TIME_LIMIT = 4.0


def noise(chance: random.Random, size: int) -> memoryview:
    at = chance.randrange((len(NOISE) - size) // 64) * 64
    return NOISE[at:at + size]


def for_a_while() -> Iterator[int]:
    deadline = time.monotonic() + TIME_LIMIT
    return itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count(1))


def sync(folder: pathlib.Path) -> None:
    """The first commits all in corefs; the second flushes the disk under the others."""
    fd = os.open(folder, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)
    os.sync()


def write_large(path: pathlib.Path, size: int) -> float:
    chance = random.Random()
    with open(path, "wb", buffering=0) as file:
        for _ in range(size // MIB):
            file.write(noise(chance, MIB))
        os.fsync(file.fileno())
    return size / MIB


def read_large(path: pathlib.Path) -> float:
    room, total = bytearray(MIB), 0
    with open(path, "rb", buffering=0) as file:
        while count := file.readinto(room):
            total += count
    return total / MIB


def read_randomly(path: pathlib.Path, count: int = 10_000) -> float:
    """No page is read twice."""
    pages = random.sample(range(path.stat().st_size // 4096), count)
    done = 0
    with open(path, "rb", buffering=0) as file:
        for page, done in zip(pages, for_a_while()):
            os.pread(file.fileno(), 4096, page * 4096)
    return done


def write_randomly(path: pathlib.Path, count: int = 4000) -> float:
    chance, pages = random.Random(), path.stat().st_size // 4096
    done = 0
    with open(path, "r+b", buffering=0) as file:
        for done in itertools.islice(for_a_while(), count):
            os.pwrite(file.fileno(), noise(chance, 4096), chance.randrange(pages) * 4096)
            os.fsync(file.fileno())
    return done


def small_files(folder: pathlib.Path, count: int) -> Iterator[str]:
    return (f"{folder}/{i // 100}/{i}" for i in range(count))


def create_small(folder: pathlib.Path, count: int, largest: int = 16_000) -> float:
    chance = random.Random(count)
    for i, path in enumerate(small_files(folder, count)):
        if i % 100 == 0:
            os.makedirs(os.path.dirname(path))
        fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
        os.write(fd, noise(chance, chance.randint(200, largest)))
        os.close(fd)
    sync(folder)
    return count


def read_small(folder: pathlib.Path, count: int) -> float:
    for path in small_files(folder, count):
        fd = os.open(path, os.O_RDONLY)
        while os.read(fd, 64 * KIB):
            pass
        os.close(fd)
    return count


def delete_small(folder: pathlib.Path, count: int) -> float:
    for path in small_files(folder, count):
        os.unlink(path)
    sync(folder)
    return count
