"""corefs-fsck --extract: a faithful copy of all that is readable."""
import json
import os
import stat

import pytest

from harness import KIB, checksums, random_bytes, run, write_file, write_tree

BLOCK = 64 * KIB
ROW = 6 * BLOCK


def described(root):
    """All that a faithful copy keeps, beside the bytes."""
    def facts(path):
        seen = path.lstat()
        return (seen.st_mode, seen.st_uid, seen.st_gid, seen.st_mtime_ns,
                None if path.is_dir() else (seen.st_nlink, seen.st_size),
                path.is_symlink() and os.readlink(path),
                {name: os.getxattr(path, name, follow_symlinks=False)
                 for name in os.listxattr(path, follow_symlinks=False)})

    return {path.relative_to(root): facts(path) for path in [root, *root.rglob("*")]}


@pytest.mark.root
@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_extract_makes_a_faithful_copy_of_a_degraded_pool(pool, seed, mounted):
    write_tree(pool.mnt, seed)
    write_file(pool.mnt / os.fsdecode(b"odd \\ \n\xff"), b"odd")
    with open(pool.mnt / "sparse", "wb") as file:
        os.pwrite(file.fileno(), b"island", 20 << 20)
        file.truncate(30 << 20)
    os.link(pool.mnt / "dir0/file0", pool.mnt / "dir1/twin")
    os.symlink("../nowhere", pool.mnt / "link")
    os.mkfifo(pool.mnt / "fifo")
    os.chown(pool.mnt / "dir0/file0", 1234, 5678)
    os.chmod(pool.mnt / "dir0/file0", stat.S_ISUID | 0o750)
    os.setxattr(pool.mnt / "sparse", "user.note", b"\0kept")
    run("setfacl", "-m", "d:u:1234:rx", pool.mnt / "dir2")
    os.chmod(pool.mnt / "dir1", 0o500)
    expected = described(pool.mnt), checksums(pool.mnt)
    pool.settle()
    if not mounted:
        pool.unmount()
    pool.lose(1, 4, 7)

    out = pool.new_disk("ext4").path
    (out / "lost+found").rmdir()
    run("setfacl", "-m", "u:4321:rwx,d:u:4321:rwx", out)  # which no copy may inherit
    assert "could not" not in run("corefs-fsck", "--extract", out, pool.path).stderr
    assert (described(out), checksums(out)) == expected
    assert (out / "sparse").stat().st_blocks * 512 < 1 << 20


def test_extract_lists_the_lost_bytes_and_saves_all_the_others(make_pool, seed, tmp_path):
    pool = make_pool("3,2,0").mount()
    data = random_bytes(seed, 4 * BLOCK)
    write_file(pool.mnt / "file", data)
    os.link(pool.mnt / "file", pool.mnt / "twin")
    pool.unmount()
    for block in pool.blocks("file", row=1)[1:]:
        block.corrupt(at=20 * KIB)
    start, end = 3 * BLOCK + 16 * KIB, 3 * BLOCK + 32 * KIB

    done = run("corefs-fsck", "--extract", "out", "--json", pool.path, expect=4, cwd=tmp_path)
    assert json.loads(done.stdout)["lost_files"] == ["/file", "/twin"]
    assert f"/file: bytes {start} to {end - 1} are lost" in done.stderr
    assert (tmp_path / "out/file").read_bytes() == data[:start] + bytes(end - start) + data[end:]


def test_extract_reaches_below_the_longest_path(pool, tmp_path):
    def descend(top, make):
        os.chdir(top)
        for _ in range(30):
            if make:
                os.mkdir("d" * 200)
            os.chdir("d" * 200)

    descend(pool.mnt, make=True)
    write_file("deep", b"found")
    os.chdir("/")
    run("corefs-fsck", "--extract", tmp_path / "out", pool.path)
    descend(tmp_path / "out", make=False)
    with open("deep", "rb") as file:
        assert file.read() == b"found"


def test_a_full_destination_is_a_failure_and_leaves_no_partial_file(pool, seed):
    write_file(pool.mnt / "big", random_bytes(seed, 4 * ROW))
    out = pool.new_disk("tmpfs", size=ROW).path
    said = run("corefs-fsck", "--extract", out, pool.path, expect=8).stderr
    assert "is incomplete: /big: write: No space left" in said and os.listdir(out) == []
    with open("/dev/full", "w") as full:
        assert "standard output" in pool.ctl("status", stdout=full, expect=3).stderr
