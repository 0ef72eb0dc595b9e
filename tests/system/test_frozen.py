"""Pools written by released versions, which every later one must open whole. Never remake them.

version-1 is (7,5,2) on eight backends under /srv/frozen. It has grouped, loose, shared, dead and
partly overwritten rows, a snapshot and a log, and a backend that missed the last commits.
"""
import json
import pathlib
import shutil

import pytest

from harness import SOURCE, run
from harness.disks import unmount
from harness.trees import describe

ROOT = pathlib.Path("/srv/frozen")
POOL = ROOT / "pool"
pytestmark = pytest.mark.root


@pytest.fixture(params=["version-1"])
def expected(request, can_mount):
    run("mount", "-t", "tmpfs", "tmpfs", "/srv")
    run("tar", "-C", "/srv", "-xf", SOURCE / f"tests/pools/{request.param}.tar.xz")
    (ROOT / "mnt").mkdir()
    return json.loads((ROOT / "expected.json").read_text())


def contents():
    run("corefs", "-o", "ro", POOL, ROOT / "mnt")
    found = describe(ROOT / "mnt")
    unmount(ROOT / "mnt")
    return found


def test_it_opens_verifies_and_can_be_brought_up_to_date(expected):
    assert len(expected) > 10 and contents() == expected
    assert json.loads(run("corefs-fsck", "--json", POOL).stdout)["blocks_lost"] == 0
    run("corefs-ctl", "settle", POOL)
    run("corefs-fsck", POOL)
    assert contents() == expected


def test_its_parity_and_its_metadata_copies_bring_everything_back(expected):
    for name in "pool", "d0", "d5":
        shutil.rmtree(ROOT / name)
    run("corefs-fsck", "--recover", POOL, *ROOT.glob("d?"))
    assert contents() == expected
