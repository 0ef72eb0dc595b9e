"""Commands, caches, clocks and tables."""
import contextlib
import os
import pathlib
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def run(*words: object, expect: Sequence[int] = (0,)) -> str:
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True,
                          stdin=subprocess.DEVNULL)
    if done.returncode not in expect:
        sys.exit(f"bench: {words[0]} exited with {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 600
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"bench: gave up waiting for {what}")
        time.sleep(0.02)


def drop_caches() -> None:
    os.sync()
    pathlib.Path("/proc/sys/vm/drop_caches").write_text("3")


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_ratio(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """The median of the rounds' own ratios."""
    return statistics.median(a / b for a, b in zip(ours, theirs))


def busy_seconds() -> float:
    """Processor time of the whole machine, so that daemons and the kernel count."""
    user, nice, system, _, _, irq, softirq = map(int, pathlib.Path("/proc/stat").read_text()
                                                 .split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


def process_figure(pid: int, file: str, name: str) -> int:
    text = pathlib.Path(f"/proc/{pid}/{file}").read_text()
    return int(re.findall(rf"^{name}:\s+(\d+)", text, re.MULTILINE)[0])


def bytes_under(folder: pathlib.Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def make_folders(root: pathlib.Path, prefix: str, count: int) -> list[pathlib.Path]:
    folders = [root / f"{prefix}{i}" for i in range(count)]
    for folder in folders:
        folder.mkdir(parents=True)
    return folders


@contextlib.contextmanager
def scratch(root: pathlib.Path, name: str) -> Iterator[pathlib.Path]:
    folder = root / name
    folder.mkdir()
    yield folder
    shutil.rmtree(folder)


def describe(root: pathlib.Path) -> str:
    processor = re.findall(r"model name\s*: (.*)", pathlib.Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / GIB
    filesystem = run("findmnt", "--noheadings", "--output", "FSTYPE", "--target", root).strip()
    return (f"{run('corefs', '--version').strip()}; {os.cpu_count()} cores of "
            f"{processor[0] if processor else os.uname().machine}; {memory:.0f} GiB; "
            f"Linux {os.uname().release}; {filesystem}")


def note(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


def show(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def print_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in heads, ["---"] * len(heads), *rows:
        print("| " + " | ".join(map(show, row)) + " |", flush=True)
