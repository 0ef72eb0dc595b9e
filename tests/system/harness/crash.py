"""Turns the trace of tests/faults/shim.c into what a power cut after any call could leave.

The disks promise only what POSIX does. A write is safe once a sync of its file, begun after it,
has returned; a new or removed name once its directory has been synced. A sync that fails has
dropped its writes for good. What becomes of the rest is the cut's manner:

    drop     none of it arrived
    keep     all of it did, as after SIGKILL
    reorder  any subset did
    tear     writes arrived in part, and on a backend may have left noise in any page they touch
"""
import collections
import os
import pathlib
import struct

from .commands import BUILD

PAGE, SECTOR = 4096, 512
HEAD = struct.Struct("4Q")

Call = collections.namedtuple("Call", "end kind path number data")


def read_files(folders):
    """{path: bytes}. SQLite's shared memory is no part of what it keeps."""
    return {str(path): path.read_bytes() for folder in folders for path in folder.rglob("*")
            if path.is_file() and not path.name.endswith("-shm")}


def put(content, offset, data):
    content.extend(bytes(max(0, offset - len(content))))
    content[offset:offset + len(data)] = data


def apply(content, call):
    if call.kind == "w":
        put(content, call.number, call.data)
    else:
        put(content, call.number, b"")
        del content[call.number:]


def tear(content, call, chance, noisy):
    unit = PAGE if noisy else SECTOR
    start, end = call.number, call.number + len(call.data)
    for at in range(start // unit * unit, end, unit):
        fate = chance.random()
        if fate < 0.6:
            first = max(at, start)
            put(content, first, call.data[first - start:at + unit - start])
        elif fate < 0.8 and noisy:
            put(content, at, chance.randbytes(unit))


class File:
    def __init__(self, content=b""):
        self.synced = bytearray(content)
        self.waiting = []


class Disks:
    """What is safe, and what is not yet, after the calls played so far."""

    def __init__(self, files):
        self.names = {path: File(content) for path, content in files.items()}
        self.safe_names = dict(self.names)
        self.waiting_names = []  # (call, the File or None that it left under its path)

    def play(self, call):
        file = self.names.get(call.path)
        if call.kind == "o" and not file:
            self.names[call.path] = File()
            self.waiting_names.append((call, self.names[call.path]))
        elif call.kind == "u" and file:
            del self.names[call.path]
            self.waiting_names.append((call, None))
        elif call.kind in "wt" and file:
            file.waiting.append(call)
        elif call.kind in "sS" and file:
            while file.waiting and file.waiting[0].end <= call.number:
                write = file.waiting.pop(0)
                if call.kind == "s":
                    apply(file.synced, write)
        elif call.kind == "s":
            self.sync_names(call)

    def sync_names(self, sync):
        waiting, self.waiting_names = self.waiting_names, []
        for call, file in waiting:
            if os.path.dirname(call.path) == sync.path and call.end <= sync.number:
                self.safe_names[call.path] = file
            else:
                self.waiting_names.append((call, file))

    def after_cut(self, manner, chance=None):
        """{path: bytes}"""
        def arrives():
            return manner == "keep" or (manner != "drop" and chance.random() < 0.5)

        names = dict(self.safe_names)
        names.update((call.path, file) for call, file in self.waiting_names if arrives())
        files = {}
        for path, file in names.items():
            if not file or path.endswith("-shm"):
                continue
            content = files[path] = bytearray(file.synced)
            for call in file.waiting:
                if manner == "tear" and call.kind == "w":
                    tear(content, call, chance, noisy="/segments/" in path or "/meta/" in path)
                elif arrives():
                    apply(content, call)
        return files


class Recording:
    """Records a pool from now on, in the commands that are given `env`."""

    def __init__(self, pool, kind="", at=0, calls="orwsu", on="d", armed=""):
        self.folders = [pool.path, *(disk.path for disk in pool.disks)]
        self.before = read_files(self.folders)
        self.trace = pool.root / "trace"
        self.trace.write_bytes(b"")
        self.env = {"LD_PRELOAD": str(BUILD / "tests/faults/libfaults.so"),
                    "FAULT_ROOT": str(pool.root), "FAULT_TRACE": str(self.trace),
                    "FAULT_ON": f"{pool.root}/{on}", "FAULT_CALLS": calls, "FAULT_KIND": kind,
                    "FAULT_AT": str(at), "FAULT_ARMED": str(armed)}

    def now(self):
        """Comparable with a Call's `end`."""
        return self.trace.stat().st_size

    def calls(self):
        trace, calls, at = self.trace.read_bytes(), [], 0
        while at + HEAD.size <= len(trace):
            kind, number, path_length, length = HEAD.unpack_from(trace, at)
            middle = at + HEAD.size + path_length
            path, at = trace[at + HEAD.size:middle].decode(), middle + length
            calls.append(Call(at, chr(kind), path, number, trace[middle:at]))
        return calls

    def spoiled(self):
        """The Call that was spoiled, if the count was reached."""
        return next((call for call in self.calls() if call.kind == "!"), None)

    def played(self):
        disks = Disks(self.before)
        for call in self.calls():
            disks.play(call)
        return disks

    def lay_out(self, files):
        """Makes the pool's directories hold just these files."""
        for folder in self.folders:
            for path in folder.rglob("*"):
                if not path.is_dir():
                    path.unlink()
        for path, content in files.items():
            pathlib.Path(path).write_bytes(content)
