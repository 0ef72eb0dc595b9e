"""File traffic mixed with every change of backends, and with kills. scripts/soak runs it longer."""
import os
import random
import threading
import time

import pytest

from harness import KIB
from harness.layouts import check_placement
from harness.workload import Workload, contents

ROUNDS = int(os.environ.get("COREFS_SOAK_ROUNDS", 25))
OPTIONS = "repair_delay=1", "quiet_period=1", "scrub_interval=3"


class Soak:
    """It never has more than m - 1 backends away, so that every write must succeed."""

    def __init__(self, pool, seed):
        self.pool, self.chance = pool, random.Random(seed)
        self.members, self.away, self.offline = list(pool.backends), [], set()
        self.loads, self.began = [], time.monotonic()
        for name in "ab":
            (pool.mnt / name).mkdir()
            self.loads.append(Workload(pool.mnt / name, f"{seed}{name}", 900 * KIB, 25))

    def present(self):
        return self.chance.choice([disk for disk in self.members if disk not in self.away])

    def may_lose(self):
        self.pool.settle()
        return len(self.away) < self.pool.shape[0] - self.pool.shape[1] - 1

    def lose(self):
        if self.may_lose():
            self.away.append(self.present())
            self.pool.lose(self.away[-1])

    def take_offline(self):
        if self.may_lose():
            self.away.append(self.present())
            self.offline.add(self.away[-1])
            self.pool.ctl("offline", self.away[-1])

    def bring_back(self):
        if self.away:
            disk = self.away.pop(0)
            self.pool.ctl("online", disk) if disk in self.offline else disk.restore()
            self.offline.discard(disk)

    def add(self):
        if len(self.members) < 13:
            self.members.append(self.pool.new_disk())
            self.pool.ctl("add", self.members[-1])

    def remove(self):
        disk = self.chance.choice(self.members)
        if len({*self.members} - {*self.away, disk}) >= self.pool.shape[0]:
            self.pool.ctl("remove", disk)
            self.forget(disk)

    def replace(self):
        disk = self.chance.choice(self.away or self.members)
        self.members.append(self.pool.new_disk())
        self.pool.ctl("replace", disk, self.members[-1])
        self.forget(disk)

    def forget(self, disk):
        self.members.remove(disk)
        self.away = [other for other in self.away if other is not disk]

    def rot(self):
        segments = list(self.present().files.glob("segments/*"))
        if segments and not self.away:
            try:
                with open(self.chance.choice(segments), "r+b") as file:
                    file.write(b"rot")
            except FileNotFoundError:
                pass
            for _ in "the one that is under way", "a whole one":
                self.pool.ctl("scrub", expect=None)

    def work(self, load, stop, failures):
        try:
            for _ in range(3):
                load.change()
            while not stop.wait(0.02):
                load.change()
        except OSError as failure:
            failures.append(failure)

    def round(self):
        event = self.chance.choice(["lose", "take_offline", "bring_back", "bring_back", "add",
                                    "remove", "replace", "rot", "kill", "kill"])
        print(f"{time.monotonic() - self.began:.1f} s: {event}", flush=True)
        stop, failures = threading.Event(), []
        threads = [threading.Thread(target=self.work, args=(load, stop, failures))
                   for load in self.loads]

        def join():
            stop.set()
            for thread in threads:
                thread.join()

        for thread in threads:
            thread.start()
        if event == "kill":
            stop.wait(self.chance.uniform(0, 0.15))
            self.pool.kill(join)
            self.pool.mount(*OPTIONS)
        else:
            try:
                getattr(self, event)()
            finally:
                join()
            assert not failures
        for load in self.loads:
            load.check_and_resume()


@pytest.mark.races
@pytest.mark.timeout(120 + 3 * ROUNDS)
def test_every_byte_outlives_a_life_of_changes(in_memory, make_pool, seed):
    pool = make_pool(backends=10).mount(*OPTIONS)
    soak = Soak(pool, seed)
    for _ in range(ROUNDS):
        soak.round()
    while soak.away:
        soak.bring_back()
    pool.settle()

    assert pool.status(expect=0)["tolerance"] == 4
    assert check_placement(pool) <= set(map(str, soak.members))
    pool.fsck()
    pool.unmount()
    pool.lose(*soak.chance.sample(soak.members, 4))
    (pool.path / "corefs.db").unlink()
    pool.recover()
    pool.mount("norepair")
    for load in soak.loads:
        assert contents(load.folder) == load.files
