"""The harness must see what it claims to see: each check here is made to fail once."""
import os
import shutil

import pytest

from harness import SOURCE, Disk, checksums, run, sync_directory, write_file, write_tree

FAULTY_TESTS = """
import os, subprocess, time, pytest

@pytest.mark.timeout(2)
def test_hangs():
    time.sleep(60)

def test_leaves_a_sanitizer_report():
    open(os.environ["ASAN_OPTIONS"].split("log_path=")[1] + ".7", "w").write("heap-use-after-free")

def test_has_an_orphan_that_crashes():
    orphan = "sh -c 'ulimit -c 0; sleep 0.2; kill -SEGV $$' & echo $!"
    pid = subprocess.run(orphan, shell=True, capture_output=True, text=True).stdout.strip()
    while os.path.exists(f"/proc/{pid}"):
        time.sleep(0.01)

def test_skips():
    pytest.skip("no reason")
"""


def test_a_hang_a_sanitizer_report_and_a_crash_each_fail_a_test(can_mount, tmp_path):
    here = SOURCE / "tests" / "system"
    shutil.copytree(here / "harness", tmp_path / "harness")
    shutil.copy(here / "conftest.py", tmp_path)
    shutil.copy(here / "pytest.ini", tmp_path)
    (tmp_path / "test_faulty.py").write_text(FAULTY_TESTS)
    told = run("pytest-3", tmp_path, expect=1).stdout
    assert "3 failed, 1 skipped" in told
    for text in "timed out after 2 s", "heap-use-after-free", "crashed: Segmentation fault":
        assert text in told


@pytest.mark.parametrize("kind", ["dir", "bind", "tmpfs", "bindfs", "ext4"])
def test_a_lost_disk_leaves_an_empty_directory_and_returns_whole(can_mount, tmp_path, seed, kind):
    disk = Disk(tmp_path / "disk", kind)
    sums = write_tree(disk, seed, files=5)
    disk.lose()
    assert os.listdir(disk) == []
    disk.restore()
    assert checksums(disk) == sums


def test_a_power_cut_drops_what_was_not_synced(can_mount, tmp_path):
    disk = Disk(tmp_path / "disk", "ext4")
    write_file(disk / "synced", b"kept")
    sync_directory(disk)
    write_file(disk / "cached", b"dropped", sync=False)
    disk.cut_power()
    disk.power_on()
    assert (disk / "synced").read_bytes() == b"kept"
    assert not (disk / "cached").exists() or (disk / "cached").read_bytes() == b""
