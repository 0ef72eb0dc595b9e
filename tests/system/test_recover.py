"""The database is no single point of failure: lost, damaged or old, it costs no synced file."""
import contextlib
import os
import random
import shutil
import sqlite3
import stat

import pytest

from harness import KIB, MIB, checksums, run, sync_directory, wait_until, write_file, write_tree
from harness.crash import Recording
from harness.marks import exhaustive

M, PAGE = 3, 4096
pytestmark = pytest.mark.usefixtures("in_memory")


def describe(root):
    """Every name under root, with its bytes and attributes."""
    found = {}
    for path in [root, *root.rglob("*")]:
        facts = path.lstat()
        found[str(path.relative_to(root))] = (
            facts.st_ino, facts.st_mode, facts.st_uid, facts.st_gid, facts.st_nlink, facts.st_size,
            facts.st_mtime_ns, stat.S_ISLNK(facts.st_mode) and os.readlink(path),
            {key: os.getxattr(path, key, follow_symlinks=False)
             for key in os.listxattr(path, follow_symlinks=False)})
    return found, checksums(root)


def furnish(pool, seed, folder="."):
    root = pool.mnt / folder
    write_tree(root, seed, files=9, largest=500 * KIB)
    write_file(root / os.fsdecode(b"odd \xff'\"\n name"), b"odd")
    os.link(root / "dir0/file0", root / "hard")
    os.symlink("dir1/nowhere", root / "soft")
    os.mkfifo(root / "fifo")
    os.rename(root / "dir2", root / "dir1/moved")
    os.chmod(root / "dir0/file3", 0o4751)
    os.setxattr(root / "dir0/file3", "user.note", b"\0\xff" * 900)
    os.utime(root / "dir0/file6", ns=(1, 1_234_567_890_123_456_789))
    sync_directory(root)
    return describe(pool.mnt)


def crashed_pool(make_pool, seed):
    """Its metadata copies have a snapshot of some files, and a log of more."""
    pool = make_pool().mount()
    for i in range(30):
        write_file(pool.mnt / f"early{i}", b"early" * i)
    pool.settle()
    truth = furnish(pool, seed)
    pool.kill()
    return pool, truth


def delete_pool(pool):
    shutil.rmtree(pool.path)


def delete_database(pool):
    for path in pool.path.glob("corefs.db*"):
        path.unlink()


def delete_database_but_not_its_wal(pool):
    (pool.path / "corefs.db").unlink()


def overwrite_database(pool):
    for path in pool.path.glob("corefs.db*"):
        path.write_bytes(random.Random(0).randbytes(path.stat().st_size))


def empty_database(pool):
    for path in pool.path.glob("corefs.db*"):
        path.write_bytes(b"")


@pytest.mark.parametrize("destroy", [delete_pool, delete_database, delete_database_but_not_its_wal,
                                     overwrite_database, empty_database])
def test_recover_brings_all_back_with_m_holders_gone_too(make_pool, seed, destroy):
    pool, truth = crashed_pool(make_pool, seed)
    destroy(pool)
    holders = pool.metadata_holders()
    assert len(holders) == M + 2
    pool.lose(*random.Random(seed).sample(holders, M))
    assert not pool.start()
    assert "--recover" in pool.log()
    pool.recover()
    assert describe(pool.mount("norepair").mnt) == truth


def test_a_settled_pool_is_recovered_with_m_plus_one_holders_gone(pool, seed):
    truth = furnish(pool, seed)
    pool.settle()
    pool.kill()
    delete_pool(pool)
    pool.lose(*random.Random(seed).sample(pool.metadata_holders(), M + 1))
    pool.recover()
    assert describe(pool.mount("norepair").mnt) == truth


def flip_every_page(path):
    data = bytearray(path.read_bytes())
    data[130::PAGE] = bytes(byte ^ 1 for byte in data[130::PAGE])
    path.write_bytes(data)


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize("damage", [flip_every_page, cut_short, exhaustive(os.unlink)])
@pytest.mark.parametrize("kind", ["log", "snapshot"])
def test_recover_passes_over_a_damaged_newest_copy(make_pool, seed, kind, damage):
    pool, truth = crashed_pool(make_pool, seed)
    holders = pool.metadata_holders()
    random.Random(seed).shuffle(holders)
    pool.lose(*holders[:M])
    damage(max(holders[M].files.glob(f"meta/{kind}-*")))
    delete_pool(pool)
    pool.recover()
    assert describe(pool.mount("norepair").mnt) == truth


def test_recover_finds_every_backend_at_a_new_path(make_pool, seed):
    pool, truth = crashed_pool(make_pool, seed)
    delete_pool(pool)
    pool.lose(*pool.backends)
    for i, disk in enumerate(reversed(pool.backends)):
        disk.move(pool.root / "new machine" / f"disk {i}")
    pool.recover()
    assert describe(pool.mount().mnt) == truth
    assert pool.status(expect=0)["state"] == "healthy"


def test_the_copies_follow_a_pool_through_the_loss_of_each_first_holder(make_pool, seed):
    pool = make_pool(backends=14).mount("repair_delay=0")
    for i, disk in enumerate(pool.metadata_holders()):
        pool.lose(disk)
        truth = furnish(pool, seed + i, f"round{i}")
        pool.settle()
    pool.kill()
    delete_pool(pool)
    pool.restore()
    pool.lose(*random.Random(seed).sample(pool.backends, M))
    pool.recover()
    assert describe(pool.mount("norepair").mnt) == truth


def serves_the_truth_or_refuses(pool, truth):
    """Mounts, lets it clean up, and unmounts. Returns whether it served."""
    if not pool.start():
        return False
    try:
        found = describe(pool.mnt)
    except OSError as error:
        assert "Input/output error" in str(error)
        found = None
    assert found in (truth, None)
    pool.ctl("settle", expect=None)
    pool.unmount(expect=None)
    return bool(found)


@pytest.mark.parametrize("with_wal", [False, True], ids=["alone", "beside a newer wal"])
@pytest.mark.parametrize("commits", [1, exhaustive(60)], ids=["recent", "older than the snapshot"])
def test_a_database_from_a_backup_is_rolled_forward_or_refused(pool, seed, commits, with_wal):
    furnish(pool, seed, "old")
    pool.unmount()
    backup = (pool.path / "corefs.db").read_bytes()
    pool.mount()
    shutil.rmtree(pool.mnt / "old/dir0")
    for i in range(commits):
        write_file(pool.mnt / f"later{i}", b"later" * i)
    pool.settle()
    pool.remount()
    truth = furnish(pool, seed + 1, "new")
    pool.kill()
    if not with_wal:
        delete_database(pool)
    (pool.path / "corefs.db").write_bytes(backup)

    if not serves_the_truth_or_refuses(pool, truth):
        assert "--recover" in pool.log()
        pool.recover()
    assert describe(pool.mount().mnt) == truth
    assert pool.fsck()["blocks_lost"] == 0


def test_an_old_database_collects_nothing_while_every_holder_is_away(make_pool, seed):
    pool = make_pool(backends=14)
    backup = (pool.path / "corefs.db").read_bytes()
    truth = furnish(pool.mount(), seed)
    pool.kill()
    delete_database(pool)
    (pool.path / "corefs.db").write_bytes(backup)
    pool.lose(*pool.metadata_holders())
    if pool.start("repair_delay=0"):
        pool.ctl("settle", expect=None)
        pool.unmount()
    pool.restore()
    if not serves_the_truth_or_refuses(pool, truth):
        pool.recover()
    assert describe(pool.mount().mnt) == truth


def test_a_flipped_bit_in_the_database_is_never_served_and_frees_nothing(pool, seed):
    truth = furnish(pool, seed)
    pool.unmount()
    chance = random.Random(seed)
    database = pool.path / "corefs.db"
    pages = database.stat().st_size // PAGE
    for page in chance.sample(range(pages), 8):
        data = bytearray(database.read_bytes())
        at = min(page * PAGE + chance.randrange(PAGE), len(data) - 1)
        print(f"flip byte {at}")
        data[at] ^= 1 << chance.randrange(8)
        database.write_bytes(data)
        told = run("corefs-fsck", pool.path, expect=(4, 8))
        assert "corefs-fsck --recover" in told.stdout + told.stderr
        serves_the_truth_or_refuses(pool, truth)
        pool.recover()
        assert serves_the_truth_or_refuses(pool, truth)


@pytest.mark.parametrize("damage", [flip_every_page, cut_short, os.unlink])
def test_commits_that_a_damaged_wal_drops_come_back_from_the_backends(make_pool, seed, damage):
    pool, truth = crashed_pool(make_pool, seed)
    damage(pool.path / "corefs.db-wal")
    if not serves_the_truth_or_refuses(pool, truth):
        assert "--recover" in pool.log()
        pool.recover()
    assert describe(pool.mount().mnt) == truth


def test_a_cut_after_a_checkpoint_that_a_reader_held_back_needs_no_recovery(make_pool, seed):
    pool, chance = make_pool("3,2,0", backends=4), random.Random(seed)
    recording = Recording(pool, on="nothing")
    pool.mount(env=recording.env)

    def change_a_mebibyte():
        for i in range(16):
            (pool.mnt / str(i)).touch()
            os.setxattr(pool.mnt / str(i), "user.big", chance.randbytes(64 * KIB))
        sync_directory(pool.mnt)

    change_a_mebibyte()
    with contextlib.closing(sqlite3.connect(f"file:{pool.path}/corefs.db?mode=ro", uri=True)) as db:
        db.executescript("BEGIN; SELECT * FROM head")
        while (pool.path / "corefs.db-wal").stat().st_size < 19 * MIB:
            change_a_mebibyte()
        pool.lose(pool.metadata_holders()[0])  # which has the WAL synced
        pool.status()
        change_a_mebibyte()
        truth = describe(pool.mnt)
        pool.kill()
    pool.restore()
    recording.lay_out(recording.played().after_cut("drop"))
    assert describe(pool.mount().mnt) == truth


def test_a_damaged_copy_is_found_by_fsck_and_made_again(make_pool, seed):
    pool, truth = crashed_pool(make_pool, seed)
    pool.mount().unmount()
    holders = pool.metadata_holders()
    flip_every_page(max(holders[0].files.glob("meta/snapshot-*")))
    assert str(holders[0]) in run("corefs-fsck", pool.path, expect=4).stdout
    pool.fsck("--repair", expect=1)
    pool.fsck()
    delete_pool(pool)
    for disk in pool.metadata_holders()[1:]:
        shutil.rmtree(disk / "meta")
    pool.recover()
    assert describe(pool.mount().mnt) == truth


def test_status_shows_a_failure_to_keep_the_copies(make_pool):
    pool = make_pool("3,2,0").mount()
    assert pool.status(expect=0)["metadata_copies"] == 3
    for disk in pool.backends[:1]:
        shutil.rmtree(disk / "meta")
        write_file(disk / "meta", b"a file where the folder should be")
    pool.remount()
    status = pool.status(expect=1)
    assert status["metadata_copies"] < status["metadata_copies_wanted"] == 3
    assert "metadata" in pool.ctl("status", expect=1).stdout


def test_a_crashed_pool_whose_holders_have_all_moved_is_sent_to_recovery(make_pool, seed):
    pool = make_pool("3,2,0", backends=6).mount()
    truth = furnish(pool, seed)
    pool.kill()
    for i, disk in enumerate(pool.metadata_holders()):
        pool.lose(disk)
        disk.move(pool.root / f"moved{i}")
    if pool.start():
        pool.unmount()
    assert "corefs-fsck --recover" in pool.log()
    pool.recover()
    assert describe(pool.mount().mnt) == truth and pool.status(expect=0)


def test_a_backend_recovered_at_a_dead_ones_path_is_not_taken_for_it(make_pool, seed):
    pool = make_pool("4,2,0").mount()
    sums = write_tree(pool.mnt, seed)
    pool.unmount()
    live, dead = pool.backends[:2]
    shutil.rmtree(dead)
    live.path.rename(dead.path)
    pool.recover()
    missing, = (one["path"] for one in pool.status()["backends"] if one["state"] == "missing")
    pool.mount().ctl("replace", missing, pool.new_disk())
    pool.settle()
    assert pool.status(expect=0)["tolerance"] == 2 and checksums(pool.mnt) == sums


def test_a_mount_that_lacks_every_holder_still_sees_that_segments_are_gone(make_pool, seed):
    pool = make_pool("3,2,0", backends=6).mount()
    write_file(pool.mnt / "file", random.Random(seed).randbytes(MIB))
    pool.settle()
    blocks = 3 * len(pool.map("file")["rows"])
    pool.kill()
    pool.lose(*pool.metadata_holders())
    for path in pool.root.glob("d*/segments/*"):
        path.unlink()
    assert "latest commits" in pool.mount().status()["write_problem"]
    wait_until(lambda: pool.status()["blocks_lost"] == blocks, "the inventory", 10)
