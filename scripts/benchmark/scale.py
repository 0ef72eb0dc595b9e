"""How costs grow with the number of files, and what that means for a petabyte."""
import os
import pathlib
import resource
import statistics

from . import loads
from .machine import (GIB, KIB, MIB, bytes_under, drop_caches, note, print_table, process_figure,
                      scratch, timed)
from .machine import run as command
from .repair import rebuild
from .systems import Pool

SAMPLE, SAMPLES, OPEN_FILES = 10_000, 3, 5000
LARGEST = 2000
PETABYTE, MOST_BACKENDS = 10 ** 15, 128


def peak_mib(pid: int) -> float:
    return process_figure(pid, "status", "VmHWM") / KIB


def operation_costs(pool: Pool, old: list[pathlib.Path], sample: int) -> dict[str, float]:
    """Reading and deleting take the oldest files, and creating puts as many back."""
    costs: dict[str, list[float]] = {"read": [], "delete": [], "create": []}
    for folder in old[:SAMPLES]:
        drop_caches()
        costs["read"].append(timed(lambda: loads.read_small(folder, sample)))
        drop_caches()
        costs["delete"].append(timed(lambda: loads.delete_small(folder, sample)))
        command("rm", "-r", folder)
        pool.ctl("settle")
        drop_caches()
        costs["create"].append(timed(lambda: loads.create_small(folder, sample, LARGEST)))
        pool.ctl("settle")
    return {f"{name} a file, microseconds": statistics.median(seconds) / sample * 1e6
            for name, seconds in costs.items()}


def closed_costs(pool: Pool) -> dict[str, float]:
    drop_caches()
    mounting = timed(lambda: command("corefs", pool.path, pool.mnt))
    command("umount", pool.mnt)
    pool.status()
    drop_caches()
    usage = pool.path.with_name("usage")
    command("time", "--format", "%e %M", "--output", usage, "corefs-fsck", pool.path)
    seconds, memory = map(float, usage.read_text().split())
    figures = {"mount from a cold cache, seconds": mounting, "fsck, seconds": seconds,
               "fsck's peak memory, MiB": memory / KIB,
               "database, MiB": bytes_under(pool.path) / MIB}
    return figures | {"rebuild a backend, seconds": rebuild(pool, []).seconds}


def many_files(root: pathlib.Path, files: int) -> None:
    sample = min(SAMPLE, files // 10)
    columns = {}
    with scratch(root, "files") as folder:
        pool = Pool(folder)
        folders: list[pathlib.Path] = []
        for count in files // 10, files:
            note(f"scale: {count:,} files")
            with pool.mounted() as pid:
                while len(folders) * sample < count:
                    folders.append(pool.mnt / str(len(folders)))
                    loads.create_small(folders[-1], sample, LARGEST)
                pool.ctl("settle")
                figures = operation_costs(pool, folders, sample)
                figures["daemon's peak memory, MiB"] = peak_mib(pid)
            columns[f"{count:,} files"] = figures | closed_costs(pool)
    small, large = columns.values()
    print_table("Many files", ["", *columns, "ratio"],
                [[name, small[name], large[name], large[name] / small[name]] for name in small])


def write_to_many(folder: pathlib.Path) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (2 * OPEN_FILES, 2 * OPEN_FILES))
    files = [os.open(folder / f"open{i}", os.O_WRONLY | os.O_CREAT) for i in range(OPEN_FILES)]
    for _ in range(4):
        for fd in files:
            os.write(fd, loads.NOISE[:64 * KIB])
    for fd in files:
        os.close(fd)
    loads.sync(folder)


def large_file_costs(pool: Pool, code: str) -> dict[str, float]:
    """The petabyte lies on as many backends as a pool can have, and is rebuilt at today's rate."""
    n, k, t = map(int, code.split(","))
    empty, size = bytes_under(pool.path), 6 * GIB
    with pool.mounted() as pid:
        loads.write_large(pool.mnt / "large", size)
        pool.ctl("settle")
        drop_caches()
        loads.read_large(pool.mnt / "large")
        one_file = peak_mib(pid)
    pool.status()
    grown = bytes_under(pool.path) - empty
    seconds = rebuild(pool, []).seconds
    with pool.mounted() as pid:
        write_to_many(pool.mnt)
        open_files = peak_mib(pid)
    return {
        "peak MiB, one file of 6 GiB": one_file,
        f"peak MiB, {OPEN_FILES:,} open for writing": open_files,
        "database bytes a row, with its share of an XOR row": grown / (size / MIB / k),
        "1 PB: database, GB": grown / size * PETABYTE / 1e9,
        f"1 PB: TB on each of {MOST_BACKENDS} backends":
            PETABYTE * n / k * (t + 1) / t / MOST_BACKENDS / 1e12,
        "1 PB: hours to rebuild one": seconds * PETABYTE / size * n / MOST_BACKENDS / 3600,
    }


def large_files(root: pathlib.Path) -> None:
    note("scale: large files")
    columns = {}
    for code in "9,6,3", "14,12,5":
        with scratch(root, "large") as folder:
            columns[code] = large_file_costs(Pool(folder, code), code)
    print_table("Large files", ["", *columns], [[name, *(one[name] for one in columns.values())]
                                                for name in columns["9,6,3"]])


def run(root: pathlib.Path, files: int) -> None:
    many_files(root, files)
    large_files(root)
