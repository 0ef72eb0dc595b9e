"""corefs-mkfs, corefs-ctl and corefs-fsck: their words, reports and exit codes."""
import json
import os
import re
import shlex
import shutil

import pytest

from harness import KIB, checksums, random_bytes, run, wait_until, write_file, write_tree

BLOCK = 64 * KIB
ROW = 6 * BLOCK
ODD_NAME = os.fsdecode(b"a \"b\" 'c' $(d)\\\n\033[2J\xff")


def contents(root):
    """Every name under root, with the checksums of the files."""
    return sorted(root.rglob("*")), checksums(root)


@pytest.mark.parametrize("command", ["corefs-mkfs", "corefs-ctl", "corefs-fsck"])
def test_help_and_version_go_to_standard_output(command):
    shown = run(command, "operand", "--help")
    assert shown.stdout.startswith(f"usage: {command} ") and shown.stderr == ""
    assert re.fullmatch(rf"{command} \d+\.\d+\.\d+\n", run(command, "--version").stdout)


def test_bad_usage_names_the_word_and_has_its_own_exit_code(tmp_path):
    for line, code, message in [
        ("corefs-mkfs pool", 2, "give a POOL and its BACKENDs"),
        ("corefs-mkfs pool a b c --code", 2, "--code needs a value"),
        ("corefs-mkfs --code 3,3,0 pool a b c", 2, "3,3,0"),
        ("corefs-mkfs --block-size big pool a b c", 2, "'big' is not a size"),
        ("corefs-mkfs --block-size 4G pool a b c", 2, "4G is out of range"),
        ("corefs-mkfs --domain host pool a b c", 2, "write NAME=BACKEND"),
        ("corefs-mkfs --domain host=z pool a b c", 2, "'z' is not among the backends"),
        ("corefs-mkfs --domain x=a --domain y=a pool a b c", 2, "a is given a domain twice"),
        ("corefs-mkfs pool a b ''", 2, "backend 3 is an empty word"),
        ("corefs-ctl", 2, "give a command"),
        ("corefs-ctl repair pool", 2, "unknown command 'repair'"),
        ("corefs-ctl replace pool a", 2, "replace needs a DIR"),
        ("corefs-ctl remove pool ''", 2, "remove needs a BACKEND"),
        ("corefs-ctl add pool a b", 2, "add has no use for 'b'"),
        ("corefs-ctl settle --json pool", 2, "--json goes with status and map"),
        ("corefs-ctl --jsno status pool", 3, "unknown option '--jsno'"),
        ("corefs-ctl status pool --io-deadline 0", 3, "--io-deadline: '0'"),
        ("corefs-fsck", 16, "give a POOL"),
        ("corefs-fsck pool more", 16, "not also 'more'"),
        ("corefs-fsck --scheduler best pool", 16, "best"),
        ("corefs-fsck -n -y pool", 16, "-n forbids"),
        ("corefs-fsck --recover pool", 16, "--recover needs"),
        ("corefs-fsck --recover '' a", 16, "--recover needs"),
        ("corefs-fsck --recover -n pool a", 16, "--recover takes no other option"),
        ("corefs-fsck --extract out --repair pool", 16, "--extract goes with neither"),
    ]:
        words = shlex.split(line)
        done = run(*words, expect=code, cwd=tmp_path)
        assert message in done.stderr and f"see {words[0]} --help" in done.stderr, line
        assert done.stdout == ""
    assert list(tmp_path.iterdir()) == []


def test_what_is_no_pool_is_named_and_left_alone(pool, tmp_path):
    (tmp_path / "empty").mkdir()
    for path, message in [(tmp_path / "absent", "is not a pool: it does not exist"),
                          (tmp_path / "empty", "is not a pool: it holds no corefs.db"),
                          (pool.mnt, f"is a mountpoint; give its pool, {pool.path}")]:
        for words, code in [(["corefs-ctl", "status"], 3), (["corefs-ctl", "settle"], 1),
                            (["corefs-fsck", "--repair"], 8)]:
            assert f"{path} {message}" in run(*words, path, expect=code).stderr
    run("corefs-fsck", "--recover", tmp_path / "absent", tmp_path / "empty", expect=8)
    assert not (tmp_path / "absent").exists() and not any((tmp_path / "empty").iterdir())
    assert f"already mounted on {pool.mnt}" in pool.recover(expect=8).stderr


@pytest.mark.parametrize("backends, code, overhead", [
    (3, "3,2,0", "1.50"), (6, "6,4,0", "1.50"), (7, "7,5,2", "2.10"), (8, "8,6,3", "1.78"),
    (9, "9,6,3", "2.00"), (13, "10,8,4", "1.56"), (14, "14,12,5", "1.40")])
def test_mkfs_suits_the_code_to_the_backends(make_pool, backends, code, overhead):
    pool = make_pool(code=None, block_size="1MiB", backends=backends, kind="tmpfs", mkfs=False)
    said = pool.mkfs().stdout
    n, k, t = map(int, code.split(","))
    assert f"code: {code}" in said and f"usable, at {overhead} bytes" in said
    assert f"tolerance: any {n - k} backend" in said
    assert ("fewer than 7 backends" in said) == (t == 0)
    status = pool.status(expect=0)
    assert (status["code"], status["block_size"]) == ({"n": n, "k": k, "t": t}, 1 << 20)


def test_a_refused_mkfs_changes_nothing(make_pool, tmp_path):
    other = make_pool("3,2,0")
    for name in "a", "b", "c", "full", "nest/inner":
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "full/photo").write_text("precious")
    (tmp_path / "link").symlink_to("a")
    before = contents(tmp_path)
    shared = "--allow-shared-device"
    for words, named in [
        ([shared, "new", "a", "b"], "too few backends"),
        ([shared, "--code", "4,2,0", "new", "a", "b", "c"], "backends"),
        ([shared, "new", "a", "b", "link/"], "twice"),
        ([shared, "new", "a", "nest", "nest/inner"], "nest"),
        ([shared, "new", "a", "b", "full"], "full"),
        ([shared, "new", "a", "b", "absent"], "absent"),
        ([shared, "new", "a", "b", "full/photo"], "photo"),
        ([shared, "new", "a", "b", other.backends[0]], "pool"),
        ([shared, other.path, "a", "b", "c"], str(other.path)),
        ([shared, "a/new", "a", "b", "c"], "a"),
        ([shared, "--domain=x=a", "--domain=x=b", "new", "a", "b", "c"], "domain"),
        (["new", "a", "b", "c"], shared),
    ]:
        assert named in run("corefs-mkfs", *words, expect=1, cwd=tmp_path).stderr, words
        assert contents(tmp_path) == before, words


def test_reports_are_the_same_mounted_and_unmounted_and_change_nothing(pool, seed):
    write_tree(pool.mnt, seed)
    pool.settle()

    def reports():
        return [pool.ctl("map", "/dir0/file0").stdout, pool.map("dir0/file0"), pool.fsck(),
                run("corefs-fsck", pool.path).stdout, pool.status(expect=0)["summary"]]

    mounted = reports()
    pool.unmount()
    before = checksums(pool.root)
    assert reports() == mounted
    assert pool.metrics()["corefs_mounted"] == 0
    assert checksums(pool.root) == before


def test_map_points_at_the_bytes_of_the_file(pool, seed):
    data = random_bytes(seed, 3 * ROW)
    write_file(pool.mnt / "file", data, sync=False)
    pool.settle()
    rows = pool.map("file")["rows"]
    assert b"".join(block.read() for row in rows
                    for block in pool.blocks_of(row["blocks"][:6])) == data
    for column in range(9):
        parity = 0
        for block in pool.blocks_of([row["blocks"][column] for row in rows]):
            parity ^= int.from_bytes(block.read(), "big")
        assert parity.to_bytes(BLOCK, "big") == pool.blocks("file", xor=True)[column].read()
    for spelling in "file", "//./file", pool.mnt / "file":
        assert json.loads(pool.ctl("map", spelling, "--json").stdout)["rows"] == rows
    assert "/nope: the pool has no such file" in pool.ctl("map", "/nope", expect=1).stderr
    assert "not a regular file" in pool.ctl("map", "/", expect=1).stderr


def test_map_of_an_empty_an_ungrouped_and_a_very_long_file(make_pool, seed):
    pool = make_pool("3,2,0", block_size="4K").mount()
    (pool.mnt / "empty").touch()
    assert pool.map("empty") == {"size": 0, "rows": []}
    write_file(pool.mnt / "long", random_bytes(seed, 2000 * 8 * KIB), sync=False)
    rows = pool.map("long")["rows"]
    assert len({row["id"] for row in rows}) == len(rows) == 2000
    assert {(row["group"], len(row["blocks"]), len(row["xor"])) for row in rows} == {(None, 3, 0)}


def test_status_map_and_fsck_follow_a_pool_from_healthy_to_damaged(make_pool, seed):
    pool = make_pool().mount("norepair")
    for name in "a", "b", ODD_NAME:
        write_file(pool.mnt / name, random_bytes(seed, ROW))
    pool.settle()
    assert pool.ctl("status").stdout.startswith(
        "state: HEALTHY. Every file is readable. Any 4 backends can be lost.\n pool: ")
    assert "state: CLEAN" in run("corefs-fsck", pool.path).stdout

    lost = pool.backends[3]
    lost.lose()
    said = pool.ctl("status", expect=1).stdout
    assert said.startswith(f"state: DEGRADED. {lost} has been missing for ")
    assert "a replacement is needed" in said and "Any 3 more backends can be lost" in said
    assert f"next: mount it again, or run: corefs-ctl replace {pool.path} {lost} NEW_DIR\n" in said
    drawn = pool.ctl("map", "/a").stdout
    assert drawn.count("[3]") == 4 and "this file" in drawn and "  /b\n" in drawn
    assert f"4 on {lost} (missing)" in run("corefs-fsck", pool.path, expect=4).stdout

    pool.lose(0, 1, 2, 4, 5)
    assert pool.ctl("status", expect=2).stdout.startswith("state: DAMAGED.")
    assert "!3!" in pool.ctl("map", "/a").stdout
    assert pool.fsck(expect=4)["lost_files"] == ["/a", "/" + ODD_NAME, "/b"]
    said = run("corefs-fsck", pool.path, expect=4).stdout
    assert r"""/a "b" 'c' $(d)\\\x0a\x1b[2J\xff""" + "\n" in said
    pool.restore()
    pool.settle()
    pool.status(expect=0)


def test_status_of_an_unmounted_pool_sees_that_segments_are_gone(pool, seed):
    write_file(pool.mnt / "file", random_bytes(seed, ROW))
    pool.unmount()
    for block in pool.blocks("file")[:4]:
        block.path.unlink()
    before = checksums(pool.root)
    assert pool.status(expect=2)["blocks_lost"] == 4 and checksums(pool.root) == before


def test_a_read_only_mount_sees_that_a_segment_is_gone_and_promises_no_repair(pool, seed):
    write_file(pool.mnt / "file", random_bytes(seed, ROW))
    pool.unmount()
    pool.blocks("file")[0].path.unlink()
    pool.mount("ro")
    wait_until(lambda: "the pool is degraded" in pool.log(), "the inventory")
    assert pool.status(expect=1)["next"] == [
        "nothing is repaired until the pool is mounted without ro"]


def test_fsck_takes_the_flags_that_fsck_8_passes(make_pool, seed):
    pool = make_pool().mount()
    write_file(pool.mnt / "file", random_bytes(seed, ROW))
    pool.unmount()
    for flags in "-y", "-r", "-pf":
        pool.blocks("file")[0].corrupt()
        assert pool.fsck("-a", "-C0", "-v")["blocks_lost"] == 0
        assert pool.fsck("-fn", expect=4)["blocks_lost"] == 1
        assert pool.fsck(flags, expect=1)["blocks_repaired"] == 1
    pool.lose(0)
    assert pool.fsck("-p")["blocks_lost"] == 1
    pool.lose(1, 2, 3)
    assert not pool.fsck("-p", expect=4)["recoverable"]


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_a_backend_is_named_in_any_spelling(make_pool, mounted):
    pool = make_pool()
    if mounted:
        pool.mount()
    disk = pool.backends[2]
    (pool.root / "link").symlink_to(disk)
    uuid = pool.status()["backends"][2]["uuid"]
    for spelling in "d2", "./d2/", "d1/../d2", "link", uuid, uuid.upper():
        pool.ctl("offline", spelling, cwd=pool.root)
        assert pool.state_of(disk) == "offline"
        pool.ctl("online", "link/", cwd=pool.root)
        assert pool.state_of(disk) == "online"
    assert str(pool.root / "d99") in pool.ctl("offline", "d99", cwd=pool.root, expect=1).stderr


def test_a_pool_cannot_be_grown_or_extracted_into_itself(pool):
    (pool.mnt / "inner").mkdir()
    assert "own mount" in pool.ctl("add", pool.mnt / "inner", expect=1).stderr
    for place, message in [(pool.mnt / "new", "own mount"), (pool.root, "it holds files"),
                           (pool.backends[0] / "new", "in the backend")]:
        assert message in run("corefs-fsck", "--extract", place, pool.path, expect=8).stderr
    assert len(pool.status(expect=0)["backends"]) == 9 and os.listdir(pool.mnt) == ["inner"]


def test_metrics_pass_promtool_and_count_repairs_and_degraded_reads(make_pool, seed):
    if not shutil.which("promtool"):
        pytest.skip("needs promtool, from the package prometheus")
    pool = make_pool().mount("norepair")
    sums = write_tree(pool.mnt, seed)
    pool.settle()
    pool.remount("norepair").lose(0)
    assert checksums(pool.mnt) == sums
    (pool.root / ODD_NAME).mkdir()
    pool.ctl("replace", pool.backends[0], pool.root / ODD_NAME)
    run("promtool", "check", "metrics", input=pool.ctl("metrics").stdout)
    report = pool.fsck("--quick", "--repair", expect=1)

    metrics = pool.metrics()
    assert metrics["corefs_degraded_reads_total"] > 0
    assert metrics["corefs_blocks_repaired_total"] == report["blocks_repaired"]
    by_row, by_column = (metrics[f'corefs_repair_read_bytes_total{{kind="{kind}"}}']
                         for kind in ("row", "column"))
    assert by_row + by_column == report["repair_bytes_read"]
    assert metrics['corefs_state{state="healthy"}'] == 1
    assert str(pool.root / ODD_NAME) in [backend["path"] for backend in pool.status()["backends"]]
