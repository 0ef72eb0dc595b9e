"""A backend is its label: stale, moved, cloned and foreign directories, and rival daemons."""
import concurrent.futures
import copy
import os
import shutil

import pytest

from harness import KIB, MIB, checksums, random_bytes, run, wait_until, write_file, write_tree
from harness.trees import digest

pytestmark = pytest.mark.usefixtures("in_memory")


def change_and_delete(pool, seed, sums):
    with open(pool.mnt / "dir0/file0", "r+b") as file:
        file.seek(100 * KIB)
        file.write(random_bytes(seed, 200 * KIB))
        file.seek(0)
        sums["dir0/file0"] = digest(file.read())
    for name in "dir0/file3", "dir1/file4":
        (pool.mnt / name).unlink()
        del sums[name]
    write_file(pool.mnt / "dir2/file5", b"new")
    sums["dir2/file5"] = digest(b"new")


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_a_backend_that_returns_is_caught_up_and_serves_nothing_stale(make_pool, seed, mounted):
    pool = make_pool(kind="bind").mount("norepair")
    write_file(pool.mnt / "unchanged", data := random_bytes(seed, 30 * 6 * 64 * KIB))
    pool.settle()
    layout = pool.map("unchanged")
    sums = {"unchanged": digest(data), **write_tree(pool.remount("norepair").mnt, seed)}
    pool.settle()
    away = pool.metadata_holders()[0]
    pool.lose(away)
    change_and_delete(pool, seed, sums)
    if not mounted:
        pool.unmount()
    pool.restore()
    missed = pool.status()["blocks_lost"]
    assert 0 < missed < 15
    assert pool.fsck("--repair", expect=1)["blocks_repaired"] == missed
    if not mounted:
        pool.mount("norepair")
    assert pool.map("unchanged") == layout

    pool.kill()
    shutil.rmtree(pool.path)
    pool.lose(*[disk for disk in pool.metadata_holders() if disk is not away][:3])
    pool.recover()
    assert checksums(pool.mount("norepair").mnt) == sums


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_a_backend_put_back_from_an_old_image_serves_nothing_stale(make_pool, seed, mounted):
    pool = make_pool(kind="bind").mount("norepair")
    sums = write_tree(pool.mnt, seed)
    disk = pool.metadata_holders()[0]
    shutil.copytree(disk, pool.root / "image")
    change_and_delete(pool, seed, sums)
    pool.settle()
    if not mounted:
        pool.unmount()
    pool.lose(disk)
    run("rsync", "-a", "--delete", f"{pool.root}/image/", disk.files)
    pool.restore()
    if not mounted:
        pool.mount("norepair")
    assert checksums(pool.mnt) == sums
    pool.fsck("--repair", expect=1)
    assert pool.fsck()["blocks_lost"] == 0
    pool.lose(*[other for other in pool.backends if other is not disk][:3])
    assert checksums(pool.mnt) == sums


def test_a_backend_rolled_back_in_place_is_caught_up(make_pool, seed):
    pool = make_pool()
    disk = next(disk for disk in pool.backends if disk not in pool.metadata_holders())
    stamp = (disk / "corefs.stamp").read_bytes()
    write_tree(pool.mount().mnt, seed)
    pool.settle()
    for path in disk.path.glob("segments/*"):
        path.unlink()
    (disk / "corefs.stamp").write_bytes(stamp)
    pool.settle()
    assert pool.fsck()["blocks_lost"] == 0 and pool.metrics()["corefs_blocks_repaired_total"] > 0


def test_a_backend_whose_segments_cannot_be_listed_is_not_taken_for_whole(make_pool, seed):
    pool = make_pool("4,2,0").mount()
    write_tree(pool.mnt, seed)
    pool.unmount()
    folder = pool.backends[0] / "segments"
    shutil.rmtree(folder)
    folder.symlink_to("segments")  # opening it fails, as on a bad sector
    assert pool.status(expect=1)["tolerance"] == 1


@pytest.mark.parametrize("finder", ["the daemon", "a quick check"])
def test_an_old_image_whose_segment_is_as_long_as_ever_is_found_out(make_pool, seed, finder):
    """Small synced writes land on zeros that were written ahead, and the file does not grow."""
    pool = make_pool("3,2,0", kind="bind", block_size="256K").mount("quiet_period=1h")
    write_file(pool.mnt / "ballast", bytes(40 * MIB))  # or compaction would read the segment
    disk = pool.backends[0]
    for i in range(80):
        if i == 70:
            shutil.copytree(disk, pool.root / "image")
        write_file(pool.mnt / f"file{i}", random_bytes(seed + i, 3000))
    block = pool.blocks("file79")[[block.disk for block in pool.blocks("file79")].index(disk)]
    pool.unmount()
    assert (pool.root / "image" / block.file).stat().st_size == block.path.stat().st_size
    run("rsync", "-aI", "--delete", f"{pool.root}/image/", disk.files)

    if finder == "the daemon":
        pool.mount().settle()
    else:
        assert pool.fsck("--quick", "--repair", expect=1)["blocks_repaired"] == 10
    assert pool.fsck()["blocks_lost"] == 0


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_backends_that_swapped_paths_are_recognised(make_pool, seed, mounted):
    pool = make_pool(kind="bind").mount()
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    uuids = {backend["path"]: backend["uuid"] for backend in pool.status()["backends"]}
    if not mounted:
        pool.unmount()
    paths = [disk.path for disk in pool.backends]
    pool.lose(*pool.backends)
    for disk, path in zip(pool.backends, paths[1:] + paths[:1]):
        disk.move(path)
    if not mounted:
        pool.mount()
    wait_until(lambda: pool.status()["state"] == "healthy", "the backends to be recognised")
    assert {backend["path"]: backend["uuid"] for backend in pool.status()["backends"]} == {
        str(disk): uuids[str(path)] for disk, path in zip(pool.backends, paths)}
    assert checksums(pool.mnt) == sums
    assert pool.fsck()["blocks_lost"] == 0


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
@pytest.mark.parametrize("stranger, message", [
    ("clone", "copy of"), ("foreign", "another pool"), ("empty", "no label")])
def test_a_stranger_at_a_backends_path_is_left_untouched(make_pool, seed, stranger, message,
                                                         mounted):
    pool = make_pool(kind="bind").mount("repair_delay=0")
    sums = write_tree(pool.mnt, seed, files=6)
    if not mounted:
        pool.unmount()
    place = pool.backends[4]
    pool.lose(place)
    if stranger != "empty":
        original = pool.backends[5] if stranger == "clone" else make_pool().backends[4]
        shutil.copytree(original, pool.root / "stranger")
        run("mount", "--bind", pool.root / "stranger", place)
    before = checksums(place), sorted(os.listdir(place))
    if not mounted:
        pool.mount("repair_delay=0")
    sums.update({f"more/{name}": value
                 for name, value in write_tree(pool.mnt / "more", seed + 1, files=6).items()})
    pool.settle()
    pool.fsck("--repair", expect=4)
    assert message in pool.ctl("status", expect=1).stdout
    assert pool.state_of(place) != "online"
    assert checksums(pool.mnt) == sums
    pool.unmount()
    assert (checksums(place), sorted(os.listdir(place))) == before


def test_a_backend_of_an_unknown_format_version_is_refused(make_pool):
    pool = make_pool()
    for disk in pool.backends:
        label = bytearray((disk / "corefs.label").read_bytes())
        label[8] = 99
        label[-4:] = crc32c(label[:-4]).to_bytes(4, "little")
        (disk / "corefs.label").write_bytes(label)
    before = [checksums(disk) for disk in pool.backends]
    if pool.start():
        pool.unmount()
    assert "version 99" in pool.log()
    assert "version 99" in pool.recover(expect=8).stderr
    assert [checksums(disk) for disk in pool.backends] == before


def crc32c(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value ^ 0xFFFFFFFF


def test_a_second_daemon_on_one_pool_is_refused(pool, tmp_path):
    (tmp_path / "second").mkdir()
    assert "mounted" in run("corefs", pool.path, tmp_path / "second", expect=1).stderr
    write_file(pool.mnt / "file", b"the first goes on")


def copy_of(pool):
    """Another POOL and mountpoint for the same backends, which must be at rest."""
    rival = copy.copy(pool)
    rival.path, rival.mnt, rival.daemon = pool.root / "rival", pool.root / "rival-mnt", None
    shutil.copytree(pool.path, rival.path)
    rival.mnt.mkdir()
    return rival


def try_to_write(pool, name, synced):
    try:
        write_file(pool.mnt / name, name.encode() * 9000)
    except OSError:
        return False
    synced[name] = digest(name.encode() * 9000)
    return True


def test_two_copies_of_pool_never_both_write(make_pool, seed):
    pool = make_pool().mount()
    synced = write_tree(pool.mnt, seed, files=6)
    pool.unmount()
    rival = copy_of(pool)
    pool.mount()
    assert try_to_write(pool, "before the rival", synced)
    rival.mount()
    for i in range(3):
        assert not try_to_write(pool, f"first{i}", synced)
        assert try_to_write(rival, f"rival{i}", synced)
    pool.ctl("settle", expect=None)
    assert "newer writer" in pool.log()
    pool.unmount(expect=None)
    assert checksums(rival.mnt) == synced
    assert rival.fsck()["blocks_lost"] == 0
    rival.unmount()
    if not pool.start():
        pool.recover()
        pool.mount()
    assert checksums(pool.mnt) == synced


def test_a_rival_that_starts_amid_writes_keeps_every_synced_file(make_pool):
    pool, synced = make_pool(), {}
    rival = copy_of(pool)
    pool.mount()

    def write_until_refused():
        for i in range(5000):
            if not try_to_write(pool, f"first{i}", synced):
                return
        raise AssertionError("the first daemon never stopped writing")

    with concurrent.futures.ThreadPoolExecutor(1) as threads:
        writer = threads.submit(write_until_refused)
        wait_until(lambda: len(synced) > 3, "the first writes")
        rival.mount()
        writer.result()
    assert try_to_write(rival, "rival", synced)
    rival.settle()
    pool.unmount(expect=None)
    assert synced.items() <= checksums(rival.mnt).items()
    assert rival.fsck()["blocks_lost"] == 0
    rival.unmount()
