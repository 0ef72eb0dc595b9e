"""Everyday work. The systems take turns at each measurement, since a machine's speed drifts."""
import collections
import concurrent.futures
import contextlib
import functools
import itertools
import pathlib
import shutil
import statistics
import time
from collections.abc import Callable, Iterator, Sequence

from . import loads
from .machine import (GIB, busy_seconds, drop_caches, median_ratio, note, print_table,
                      process_figure, scratch, timed)
from .systems import SYSTEMS, System

CLIENTS = 8
WRITE, READ, DEGRADED = "write 1 GiB and fsync, MiB/s", "read 1 GiB, MiB/s", "the same, one lost"
FSYNC = "random 4 KiB write + fsync /s"


class Trial:
    """The figures of one system. Each part yields wherever the next system is to take its turn."""

    def __init__(self, system: System, small_files: int) -> None:
        self.system, self.small_files = system, small_files
        self.figures: dict[str, list[float]] = collections.defaultdict(list)

    def measure(self, name: str, load: Callable[[], float], processor: str = "") -> None:
        drop_caches()
        busy, began = busy_seconds(), time.perf_counter()
        self.figures[name].append(load() / (time.perf_counter() - began))
        if processor:
            self.figures[processor].append(busy_seconds() - busy)

    def settle(self, name: str = "") -> None:
        """So that its background work falls into nobody's measurement."""
        if self.system.pool:
            seconds = timed(functools.partial(self.system.pool.ctl, "settle"))
            if name:
                self.figures[name].append(seconds)

    def written(self) -> int:
        return process_figure(self.system.pid, "io", "write_bytes") if self.system.pid else 0

    def large_file(self, path: pathlib.Path) -> Iterator[None]:
        before = self.written()
        self.measure(WRITE, lambda: loads.write_large(path, GIB), "CPU seconds to write 1 GiB")
        self.settle("seconds to settle after 1 GiB")
        if self.system.pool:
            self.figures["bytes written for each byte of it"].append(
                (self.written() - before) / GIB)
        yield
        self.measure(READ, lambda: loads.read_large(path), "CPU seconds to read 1 GiB")
        if self.system.pool:
            self.system.pool.lose(0)
            self.system.pool.status()
            self.measure(DEGRADED, lambda: loads.read_large(path))
            self.system.pool.restore(0)
            self.settle()
        yield
        self.measure("random 4 KiB reads /s", lambda: loads.read_randomly(path))
        yield
        self.measure(FSYNC, lambda: loads.write_randomly(path))
        path.unlink()
        self.settle()

    def many_files(self, folder: pathlib.Path) -> Iterator[None]:
        count, before = self.small_files, self.written()
        self.measure("create files of 0.2 to 16 KB /s", lambda: loads.create_small(folder, count))
        self.settle(f"seconds to settle after {count:,} of them")
        if self.system.pool:
            stored = sum(path.stat().st_size for path in folder.glob("*/*"))
            self.figures["bytes written for each byte of them"].append(
                (self.written() - before) / stored)
        yield
        self.measure("read them /s", lambda: loads.read_small(folder, count))
        yield
        self.measure("delete them /s", lambda: loads.delete_small(folder, count))
        shutil.rmtree(folder)
        self.settle()

    def many_clients(self, folder: pathlib.Path) -> Iterator[None]:
        paths = [folder / f"large{i}" for i in range(CLIENTS)]
        folders = [folder / f"small{i}" for i in range(CLIENTS)]
        sizes, counts = [GIB // CLIENTS] * CLIENTS, [self.small_files // CLIENTS] * CLIENTS
        folder.mkdir()
        with concurrent.futures.ProcessPoolExecutor(CLIENTS) as clients:
            list(clients.map(time.sleep, [0.1] * CLIENTS))
            self.measure("8 clients write, MiB/s",
                         lambda: sum(clients.map(loads.write_large, paths, sizes)))
            self.settle()
            yield
            self.measure("8 clients read, MiB/s", lambda: sum(clients.map(loads.read_large, paths)))
            yield
            self.measure("8 clients write + fsync /s",
                         lambda: sum(clients.map(loads.write_randomly, paths, [1000] * CLIENTS)))
            for path in paths:
                path.unlink()
            self.settle()
            yield
            self.measure("8 clients create files /s",
                         lambda: sum(clients.map(loads.create_small, folders, counts)))
        shutil.rmtree(folder)
        self.settle()

    def median(self, name: str) -> float:
        return statistics.median(self.figures[name]) if name in self.figures else 0.0


def report(trials: dict[str, Trial]) -> None:
    ours = trials.get("corefs")
    peers = [name for name in ("mergerfs", "glusterfs") if name in trials]
    rows: list[Sequence[object]] = []
    for name in (ours or next(iter(trials.values()))).figures:
        ratios = [median_ratio(ours.figures[name], trials[peer].figures[name])
                  if ours and trials[peer].median(name) else "" for peer in peers]
        rows.append([name, *(trial.median(name) or "" for trial in trials.values()), *ratios])
    print_table("Speed, with corefs as (9,6,3) on nine directories",
                ["median", *trials, *(f"corefs / {peer}" for peer in peers)], rows)
    if ours:
        print(f"\nWith one backend lost, reading keeps "
              f"{median_ratio(ours.figures[DEGRADED], ours.figures[READ]):.2f} of its rate.")


def run(root: pathlib.Path, names: Sequence[str], rounds: int) -> None:
    with contextlib.ExitStack() as stack:
        trials = {}
        for name in names:
            system = stack.enter_context(SYSTEMS[name](stack.enter_context(scratch(root, name))))
            trials[name] = Trial(system, 400 if name == "glusterfs" else 10_000)
        for count in range(rounds):
            note(f"speed: round {count + 1} of {rounds}")
            for part in Trial.large_file, Trial.many_files, Trial.many_clients:
                order = list(trials.values())[::-1 if count % 2 else 1]
                list(itertools.zip_longest(*(part(one, one.system.mnt / "work") for one in order)))
        report(trials)
