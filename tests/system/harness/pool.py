"""A pool under test: its directories, its daemon and its commands."""
import concurrent.futures
import dataclasses
import json
import os
import pathlib
import re
import signal
import subprocess

from . import control, isolation
from .commands import CommandFailed, run, wait_until
from .disks import Disk, is_mounted, try_unmount, unmount

READY = " is mounted on "  # logged once the mount and the control socket both serve


def io_of(pid):
    """A process's counts include those of the children that it has waited for."""
    text = pathlib.Path(f"/proc/{pid}/io").read_text()
    return {key: int(value) for key, value in re.findall(r"(\w+): (\d+)", text)}


@dataclasses.dataclass(frozen=True)
class Block:
    """Where a block's bytes are stored."""
    disk: Disk
    file: str
    offset: int
    length: int

    @property
    def path(self):
        return self.disk.files / self.file

    def read(self):
        with open(self.path, "rb") as file:
            return os.pread(file.fileno(), self.length, self.offset)

    def holds(self, data):
        try:
            return self.read() == data
        except FileNotFoundError:
            return False

    def write(self, data, at=0):
        with open(self.path, "r+b") as file:
            os.pwrite(file.fileno(), data, self.offset + at)
            os.fdatasync(file.fileno())

    def corrupt(self, at=0):
        """Flips one bit."""
        self.write(bytes([self.read()[at] ^ 1]), at)

    def zero(self):
        self.write(bytes(self.length))


class Pool:
    """`path` is POOL, `mnt` the mountpoint, `backends` a list of Disk, and `daemon` a Popen.

    `backends` defaults to the code's n; `code` or `block_size` None leaves the choice to mkfs.
    `kind` and `size` are Disk's, one for all or a list. `pool_kind` and `pool_size` give POOL a
    Disk of its own, `home`.
    """

    def __init__(self, root, code="9,6,3", backends=None, kind="dir", block_size="64K",
                 size=64 << 20, pool_kind="dir", pool_size=64 << 20):
        self.root, self.code, self.block_size = root, code, block_size
        self.home = Disk(root / "home", pool_kind, pool_size)
        self.path = self.home / "pool"
        self.mnt = root / "mnt"
        self.mnt.mkdir()
        self.daemon = None
        self.log_file = isolation.current.logs / f"daemon of {root.name}"
        self.backends = []
        self.disks = []  # the backends, and every later new_disk
        for i in range(backends or self.shape[0]):
            self.backends.append(self.new_disk(kind[i] if isinstance(kind, list) else kind,
                                               size[i] if isinstance(size, list) else size))

    @property
    def shape(self):
        """(n, k, t)"""
        return tuple(int(part) for part in self.code.split(","))

    def new_disk(self, kind="dir", size=64 << 20):
        """An empty Disk, for `add` or `replace`."""
        self.disks.append(Disk(self.root / f"d{len(self.disks)}", kind, size))
        return self.disks[-1]

    def disk_at(self, path):
        return next(disk for disk in self.disks if str(disk) == str(path))

    def mkfs(self, *words, **more):
        if self.code:
            words += "--code", self.code
        if self.block_size:
            words += "--block-size", self.block_size
        return run("corefs-mkfs", "--allow-shared-device", *words, self.path, *self.backends,
                   **more)

    # The daemon

    def start(self, *options, env=None, program="corefs"):
        """Starts `corefs -f`, and returns whether it mounted; if not, it has exited."""
        assert not self.daemon
        words = [program, "-f", *(["-o", ",".join(options)] if options else [])]
        with open(self.log_file, "a") as log:
            mounts = self.log().count(READY)
            self.daemon = subprocess.Popen([*words, self.path, self.mnt], stdout=log, stderr=log,
                                           stdin=subprocess.DEVNULL,
                                           env={**os.environ, **(env or {})})
        wait_until(lambda: self.daemon.poll() is not None or self.log().count(READY) > mounts,
                   "the mount", 60)
        if self.daemon.poll() is None:
            return True
        self.reap(expect=None)
        return False

    def mount(self, *options, **more):
        """mount("norepair", "io_deadline=2"). Returns the pool."""
        if not self.start(*options, **more):
            raise CommandFailed("the daemon exited without mounting")
        return self

    def reap(self, expect=0):
        """Waits for the daemon to end. `expect` None allows any end but a crash."""
        code = self.daemon.wait(60)
        self.daemon = None
        if is_mounted(self.mnt):
            try_unmount(self.mnt, lazy=True)
        assert -code not in isolation.CRASHES, f"the daemon crashed: {signal.strsignal(-code)}"
        assert expect in (None, code), f"the daemon exited with {code}"
        return code

    def unmount(self, expect=0):
        unmount(self.mnt)
        return self.reap(expect)

    def remount(self, *options, **more):
        self.unmount()
        return self.mount(*options, **more)

    def kill(self, meanwhile=lambda: None):
        """meanwhile() runs while the dead mount is still there, for its users to let go."""
        self.daemon.kill()
        meanwhile()
        self.reap(-signal.SIGKILL)

    def terminate(self, expect=0):
        self.daemon.terminate()
        return self.reap(expect)

    def cut_power(self, meanwhile=lambda: None):
        """For ext4 disks: ends the daemon, drops all that was not synced, and powers them on."""
        disks = [disk for disk in [self.home, *self.disks] if disk.kind == "ext4"]
        if self.daemon:
            self.daemon.kill()
        for disk in disks:
            disk.cut_power()
        if self.daemon:
            self.kill(meanwhile)
        with concurrent.futures.ThreadPoolExecutor(len(disks)) as threads:
            list(threads.map(Disk.power_on, disks))

    def close(self):
        for disk in self.disks:
            disk.resume()
        if self.daemon:
            self.daemon.terminate()
            code = self.reap(expect=None)
            assert code == 0, f"the daemon, left running by the test, exited with {code}"

    def log(self):
        """What its daemons have written to standard error."""
        return self.log_file.read_text(errors="replace")

    def io(self):
        """The daemon's /proc/PID/io: rchar, wchar and so on."""
        return io_of(self.daemon.pid)

    # The commands. Keywords are run's.

    def ctl(self, command, *words, **more):
        return run("corefs-ctl", command, self.path, *words, **more)

    def settle(self):
        self.ctl("settle")

    def status(self, expect=(0, 1, 2)):
        return json.loads(self.ctl("status", "--json", expect=expect).stdout)

    def state_of(self, disk):
        return next(backend["state"] for backend in self.status()["backends"]
                    if backend["path"] == str(disk))

    def metrics(self):
        """{'name{labels}': value}, without the label that names the pool."""
        lines = [line.rsplit(" ", 1) for line in self.ctl("metrics").stdout.splitlines()
                 if line and not line.startswith("#")]
        return {re.sub(r'pool="(\\.|[^"])*",?', "", name).removesuffix("{}"): float(value)
                for name, value in lines}

    def fsck(self, *words, **more):
        """Its JSON report, once the exit code is as expected (0 unless told)."""
        return json.loads(run("corefs-fsck", "--json", *words, self.path, **more).stdout)

    def metered_fsck(self, *words, expect):
        """On the unmounted pool: the report, and the bytes that fsck read by /proc/PID/io."""
        assert not self.daemon
        before = io_of("self")["rchar"]
        report = self.fsck(*words, expect=expect)
        return report, io_of("self")["rchar"] - before

    def recover(self, **more):
        """corefs-fsck --recover, from the disks that are present."""
        disks = [disk for disk in self.disks if disk.present]
        return run("corefs-fsck", "--recover", self.path, *disks, **more)

    def map(self, name):
        """A daemon is asked directly: tests look up some thousands of files."""
        path = "/" + str(name).lstrip("/")
        return json.loads(control.ask(self, "map", path) if self.daemon
                          else self.ctl("map", "--json", path).stdout)

    def blocks(self, name, row=0, xor=False):
        """The Blocks of a file's row, or of its group's XOR row, in column order."""
        return self.blocks_of(self.map(name)["rows"][row]["xor" if xor else "blocks"])

    def blocks_of(self, entries):
        return [Block(self.disk_at(entry["backend"]), entry["file"], entry["offset"],
                      entry["length"]) for entry in entries]

    def metadata_holders(self):
        return [disk for disk in self.disks if any(disk.files.glob("meta/snapshot-*"))]

    # Backends, each given as a Disk or as an index into `backends`

    def chosen(self, which):
        return [self.backends[one] if isinstance(one, int) else one for one in which]

    def lose(self, *which, lazy=False):
        for disk in self.chosen(which):
            disk.lose(lazy)

    def restore(self, *which):
        """With no argument, all that are lost."""
        for disk in self.chosen(which) or [disk for disk in self.disks if not disk.present]:
            disk.restore()
