"""The paper's repair experiments on real pools, and whole rebuilds beside SnapRAID."""
import contextlib
import json
import os
import pathlib
import shutil
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from . import loads
from .machine import (GIB, MIB, bytes_under, drop_caches, make_folders, median_ratio, note,
                      print_table, scratch, timed)
from .machine import run as command
from .systems import Pool, mounted_on

Cells = Sequence[tuple[int, int]]

LINK_RATE = 12_000_000
BLOCK = 4 * MIB
CODES = ("9,6,3", "9,6,0"), ("14,12,5", "14,12,0")
FILES, FILE_SIZE = 15, 288 * MIB
THROTTLED_SIZES = {"9,6,3": 18 * MIB, "14,12,5": 21 * MIB}  # whole rows
SCHEDULERS = "row-first", "column-first", "rgs", "optimal"
SIMPLE: dict[str, Cells] = {"one block": [(0, 0)], "two in a row": [(0, 0), (0, 1)]}
PATTERNS: dict[str, Cells] = {"Step": [(2, 0), (3, 0), (3, 1)],
                              "Plus": [(1, 1), (2, 0), (2, 1), (2, 2), (3, 1)]}


class Repair(NamedTuple):
    blocks: int
    read: int
    seconds: float


@contextlib.contextmanager
def throttled(folders: Sequence[pathlib.Path]) -> Iterator[None]:
    """Lays a link of LINK_RATE in each direction over each folder."""
    with contextlib.ExitStack() as stack:
        for folder in folders:
            stack.enter_context(mounted_on(folder, "bindfs", f"--read-rate={LINK_RATE}",
                                           f"--write-rate={LINK_RATE}", "--multithreaded", folder))
        yield


def repair(pool: Pool, links: Sequence[pathlib.Path], scheduler: str = "optimal") -> Repair:
    """Times the whole of corefs-fsck, from a cold cache to its last sync."""
    with throttled(links):
        drop_caches()
        command("corefs-fsck", "--version")
        began = time.perf_counter()
        report = json.loads(command("corefs-fsck", "--quick", "--repair", "--json", "--scheduler",
                                    scheduler, pool.path, expect=(1,)))
        seconds = time.perf_counter() - began
    return Repair(report["repair_blocks_read"], report["repair_bytes_read"], seconds)


def fill(pool: Pool, files: int, size: int) -> None:
    with pool.mounted():
        for i in range(files):
            loads.write_large(pool.mnt / str(i), size)
        pool.ctl("settle")


def spoil(pool: Pool, cells: Cells) -> None:
    """Row r is file r. Reading the files makes the damage known, and repairs nothing."""
    with pool.mounted("norepair"):
        for row, column in cells:
            block = json.loads(pool.ctl("map", "--json", f"/{row}"))["rows"][0]["blocks"][column]
            with open(pathlib.Path(block["backend"], block["file"]), "r+b") as file:
                os.pwrite(file.fileno(), bytes(block["length"]), block["offset"])
        for row in {row for row, _ in cells}:
            loads.read_large(pool.mnt / str(row))


def median(repairs: Sequence[Repair]) -> Repair:
    return sorted(repairs, key=lambda one: one.seconds)[len(repairs) // 2]


def block_figures(pool: Pool, cells: Cells, scheduler: str, rounds: int) -> list[float]:
    def trial(links: Sequence[pathlib.Path]) -> Repair:
        spoil(pool, cells)
        return repair(pool, links, scheduler)

    free = median([trial([]) for _ in range(rounds)])
    return [free.read // BLOCK, free.seconds, trial([pool.disks]).seconds]


def with_ratios(ours: Sequence[float], plain: Sequence[float]) -> list[object]:
    return [*ours, " / ".join(f"{a / b:.2f}" for a, b in zip(ours, plain))]


def lost_blocks(root: pathlib.Path, rounds: int) -> None:
    figures: dict[tuple[str, str], list[float]] = {}
    for code in (code for pair in CODES for code in pair):
        note(f"repair: blocks of {code}")
        _, k, t = map(int, code.split(","))
        with scratch(root, "blocks") as folder:
            pool = Pool(folder, code, str(BLOCK))
            fill(pool, max(t, 1), k * BLOCK)
            for name, cells in SIMPLE.items():
                figures[code, name] = block_figures(pool, cells, "optimal", rounds)
            for name, cells in PATTERNS.items() if t == 5 else ():
                for scheduler in SCHEDULERS:
                    figures[code, f"{name}, {scheduler}"] = block_figures(pool, cells, scheduler,
                                                                          rounds)
    rows = [[code, name, *(with_ratios(ours, figures[dict(CODES)[code], name])
                           if code in dict(CODES) and name in SIMPLE else [*ours, ""])]
            for (code, name), ours in figures.items()]
    print_table("Lost blocks of 4 MiB", ["code", "lost", "blocks read", "seconds",
                                         "behind the link", "each against t = 0"], rows)


def rebuild(pool: Pool, links: Sequence[pathlib.Path]) -> Repair:
    shutil.rmtree(pool.backends[0])
    pool.backends[0].mkdir()
    pool.ctl("replace", pool.backends[0], pool.backends[0])
    return repair(pool, links)


class SnapRaid:
    """k data disks with one file each, and m parity disks."""

    def __init__(self, folder: pathlib.Path, k: int, m: int, size: int) -> None:
        disks, others = make_folders(folder, "d", k), make_folders(folder, "p", m)
        lines = [f"data d{i} {disk}" for i, disk in enumerate(disks)]
        lines += [f"{f'{i + 1}-' if i else ''}parity {disk}/parity"
                  for i, disk in enumerate(others)]
        lines += [f"content {disk}/content" for disk in (folder, *others)]
        (folder / "conf").write_text("\n".join(lines) + "\n")
        self.words = "snapraid", "--test-skip-device", "--test-skip-self", "--conf", folder / "conf"
        self.lost = disks[0] / "file"
        for disk in disks:
            loads.write_large(disk / "file", size // k)
        command(*self.words, "sync")

    def rebuild(self) -> float:
        """MiB of one data disk fixed each second."""
        self.lost.unlink()
        drop_caches()
        command("snapraid", "--version")
        seconds = timed(lambda: command(*self.words, "-d", "d0", "fix")) + timed(os.sync)
        return self.lost.stat().st_size / MIB / seconds


def filled_pool(folder: pathlib.Path, code: str, block_size: str, file_size: int) -> Pool:
    (folder / code).mkdir()
    pool = Pool(folder / code, code, block_size)
    fill(pool, FILES, file_size)
    return pool


def unthrottled(root: pathlib.Path, pair: Sequence[str],
                rounds: int) -> tuple[list[Repair], list[float]]:
    """Each code's median repair; and the rates of the first and of SnapRAID, with their ratio.

    The three take turns, since a machine's speed drifts.
    """
    n, k, _ = map(int, pair[0].split(","))
    with scratch(root, "free") as folder:
        pools = [filled_pool(folder, code, "1M", FILE_SIZE) for code in pair]
        peer = SnapRaid(folder, k, n - k, FILES * FILE_SIZE)
        repairs, theirs = [], []
        for _ in range(rounds):
            theirs.append(peer.rebuild())
            repairs.append([rebuild(pool, []) for pool in pools])
        rebuilt = bytes_under(pools[0].backends[0] / "segments") / MIB
    ours = [rebuilt / both[0].seconds for both in repairs]
    return ([median(of_code) for of_code in zip(*repairs)],
            [statistics.median(ours), statistics.median(theirs), median_ratio(ours, theirs)])


def whole_backends(root: pathlib.Path, rounds: int) -> None:
    figures: dict[str, list[float]] = {}
    rates = []
    for pair in CODES:
        note(f"repair: a backend of {' and of '.join(pair)}")
        repairs, beside_snapraid = unthrottled(root, pair, rounds)
        rates.append([pair[0], *beside_snapraid])
        for code, free in zip(pair, repairs):
            with scratch(root, "throttled") as folder:
                pool = filled_pool(folder, code, "256K", THROTTLED_SIZES[pair[0]])
                figures[code] = [free.read / MIB, free.seconds, rebuild(pool, [pool.disks]).seconds,
                                 rebuild(pool, pool.backends).seconds]
    rows = [[code, *(with_ratios(ours, figures[dict(CODES)[code]]) if code in dict(CODES)
                     else [*ours, ""])] for code, ours in figures.items()]
    print_table("A whole backend", ["code", "MiB read", "seconds", "behind the link",
                                    "each disk capped", "each against t = 0"], rows)
    print_table("MiB rebuilt each second", ["code", "corefs", "snapraid fix", "ratio"], rates)


def reading_during_rebuild(root: pathlib.Path, rounds: int) -> None:
    note("repair: reading meanwhile")
    ratios = []
    with scratch(root, "busy") as folder:
        pool = Pool(folder)
        fill(pool, 6, GIB)

        def rate() -> float:
            drop_caches()
            return 1 / timed(lambda: loads.read_large(pool.mnt / "5"))

        with pool.mounted():
            for _ in range(rounds):
                alone = rate()
                shutil.rmtree(pool.backends[0])
                pool.backends[0].mkdir()
                os.sync()
                pool.ctl("replace", pool.backends[0], pool.backends[0])
                meanwhile = rate()
                if pool.status()["blocks_lost"] > 0:
                    ratios.append(meanwhile / alone)
                pool.ctl("settle")
    print(f"\nDuring a rebuild, reading keeps {statistics.median(ratios):.2f} of its rate."
          if ratios else "\nEach rebuild ended before the read that was to overlap it.")


def run(root: pathlib.Path, rounds: int) -> None:
    lost_blocks(root, rounds)
    whole_backends(root, rounds)
    reading_during_rebuild(root, rounds)
