"""corefs as it is installed: its names, manual, completion, unit, fstab line and package."""
import json
import os
import pathlib
import re
import shlex
import shutil
import signal

import pytest

from harness import BUILD, SOURCE, checksums, is_mounted, run, wait_until, write_tree

COMMANDS = ["corefs", "corefs-ctl", "corefs-fsck", "corefs-mkfs", "corefs-sim"]
PAGES = sorted((SOURCE / "man").glob("*.md"))
OPTIONS = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
SANITIZED = any(option["name"] == "b_sanitize" and option["value"] not in ("none", [])
                for option in OPTIONS)
NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


def need(program, package):
    if not shutil.which(program):
        pytest.skip(f"needs {program}, from the package {package}")


def use_only_what_is_installed(tmp_path):
    """Hides the source and the build, as if they had been deleted."""
    os.environ["PATH"] = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    os.chdir(tmp_path)
    for folder in BUILD, SOURCE, "/run":
        run("mount", "-t", "tmpfs", "tmpfs", folder)


@pytest.fixture
def installed(can_mount, tmp_path):
    """`meson install` into a /usr/local of the test's own. Gives the manual's sources."""
    pages = {page.stem: page.read_text() for page in PAGES}
    run("mount", "-t", "tmpfs", "tmpfs", BUILD / "meson-logs")  # root may have installed before
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", tmp_path / "root")
    run("mount", "--bind", tmp_path / "root/usr/local", "/usr/local")
    use_only_what_is_installed(tmp_path)
    return pages


def play_the_story(pool, seed):
    run("mkfs", "-t", "corefs", "--allow-shared-device", pool.path, *pool.backends)
    run("mount", "-t", "fuse.corefs", pool.path, pool.mnt)
    sums = write_tree(pool.mnt, seed)
    pool.lose(0)
    assert checksums(pool.mnt) == sums
    run("umount", pool.mnt)
    pool.ctl("replace", pool.backends[0], pool.new_disk())
    run("fsck", "-T", "-t", "fuse.corefs", "-y", pool.path, expect=1)
    assert "CLEAN" in run("fsck.corefs", "-n", pool.path).stdout
    for name in [*COMMANDS, "mkfs.corefs", "fsck.corefs", "corefs-guide"]:
        assert "SEE ALSO" in run("man", name).stdout
    run("corefs-sim", "--version")


def test_an_installed_corefs_works_without_its_source(installed, make_pool, seed):
    play_the_story(make_pool(mkfs=False), seed)


def test_the_manual_is_set_without_loss_and_covers_every_option(installed):
    for page, source in installed.items():
        name, section = page.split(".")
        narrow = run("man", "--warnings", section, name, env={"MANWIDTH": "80"})
        assert narrow.stderr == "", page
        shown = run("man", "--nh", section, name, env={"MANWIDTH": "400"}).stdout
        assert not re.search(r"@[A-Z]+@|\*\*\w", shown), page
        words = set(re.findall(r"[A-Za-z0-9]+(?:_[A-Za-z0-9]+)+", source))
        if name in COMMANDS:
            words |= set(re.findall(r"--[a-z-]+", run(name, "--help").stdout))
        assert not {word for word in words - {"--help", "--version"} if word not in shown}, page


def test_bash_completes_commands_options_and_values(installed):
    for line, expected in [
        ("corefs-ctl re", ["remove", "replace"]),
        ("corefs-ctl --io-deadline 5 sta", ["status"]),
        ("corefs-ctl --io-deadline = 5 sta", ["status"]),
        ("corefs-ctl status sta", []),
        ("corefs-fsck --re", ["--recover", "--repair"]),
        ("corefs-fsck --scheduler r", ["rgs", "row-first"]),
        ("corefs-fsck --scheduler = rg", ["rgs"]),
        ("corefs -o scheduler = rg", ["rgs"]),
        ("corefs -o io_deadline = 5,nore", ["5,norepair"]),
        ("corefs-mkfs --a", ["--allow-shared-device"]),
        ("corefs -o ro,rep", ["ro,repair_delay="]),
        ("corefs-sim pla", ["plan"]),
        ("corefs-sim plan --lo", ["--lost"]),
    ]:
        script = """source /usr/share/bash-completion/bash_completion
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            _completion_loader "$1"
            _corefs "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
            echo "${COMPREPLY[@]}" """
        assert sorted(run("bash", "-c", script, "-", *line.split()).stdout.split()) == expected


@pytest.mark.root
def test_an_fstab_line_mounts_with_the_usual_options(installed, make_pool, tmp_path):
    pool = make_pool()
    fstab = tmp_path / "fstab"
    usual = "defaults,nofail,noatime,allow_other,_netdev,x-systemd.after=local-fs.target"
    for turn, options in enumerate([usual, "relatime", "defaults"]):
        fstab.write_text(f"{pool.path} {pool.mnt} fuse.corefs {options} 0 0\n")
        for _ in range(2):  # the second finds it mounted
            run("mount", "--all", "--fstab", fstab)
        run("ls", pool.mnt, expect=0 if "allow_other" in options else 2, **NOBODY)
        (pool.mnt / str(turn)).write_text(options)
        run("umount", pool.mnt)
    fstab.write_text(f"{pool.path} {pool.mnt} fuse.corefs ro 0 0\n")
    run("mount", "--fstab", fstab, pool.mnt)
    assert (pool.mnt / "2").read_text() == "defaults" and len(os.listdir(pool.mnt)) == 3
    assert "Read-only" in run("touch", pool.mnt / "new", expect=1).stderr
    assert "read-only" in pool.ctl("offline", pool.backends[0], expect=1).stderr
    assert run("corefs-fsck", pool.path).stderr == ""
    run("umount", pool.mnt)
    pool.fsck()


@pytest.mark.root
def test_the_unit_starts_without_a_backend_and_stops_with_all_stored(installed, make_pool):
    need("systemd-analyze", "systemd")
    verified = run("systemd-analyze", "verify", "corefs@tank.service")
    assert verified.stdout + verified.stderr == ""
    unit = pathlib.Path("/usr/local/lib/systemd/system/corefs@.service").read_text()
    assert not re.search("^(Requires|BindsTo|Requisite)", unit, re.MULTILINE)

    pool = make_pool()
    pool.lose(4)
    pool.mnt.rmdir()
    settings = {"POOL": pool.path, "MOUNTPOINT": pool.mnt, "OPTIONS": "allow_other"}
    for ending in signal.SIGKILL, signal.SIGTERM:
        for may_fail, command in re.findall(r"^ExecStart\w*=(-?)(.*)", unit, re.MULTILINE):
            line = re.sub(r"\$\{(\w+)\}", lambda name: str(settings[name[1]]), command)
            run(*shlex.split(line.replace("$$", "$")), expect=None if may_fail else 0)
        (pool.mnt / "last").write_text("words")
        daemon, = (int(path.parent.name) for path in pathlib.Path("/proc").glob("[0-9]*/comm")
                   if path.read_text() == "corefs\n")
        os.kill(daemon, ending)
        wait_until(lambda: not os.path.exists(f"/proc/{daemon}"), "the daemon to end")
    assert not is_mounted(pool.mnt)
    assert (pool.mount().mnt / "last").read_text() == "words"


@pytest.mark.root
def test_the_guides_fstab_line_orders_a_backend_before_the_unit(installed, tmp_path):
    need("systemd-analyze", "systemd")
    (tmp_path / "fstab").write_text(re.search("LABEL=d1.*\n", installed["corefs-guide.7"])[0])
    run("/lib/systemd/system-generators/systemd-fstab-generator", *3 * [tmp_path],
        env={"SYSTEMD_FSTAB": str(tmp_path / "fstab")})
    assert "Before=corefs@tank.service\n" in (tmp_path / "srv-d1.mount").read_text()
    assert (tmp_path / "local-fs.target.wants/srv-d1.mount").is_symlink()


@pytest.mark.root
def test_an_ordinary_user_makes_mounts_checks_and_repairs_a_pool(installed, tmp_path):
    # Debian opens /dev/fuse to all through udev, which a container may lack.
    (tmp_path / "dev").mkdir()
    run("mount", "-t", "tmpfs", "tmpfs", tmp_path / "dev")
    run("mknod", "-m", "666", tmp_path / "dev/fuse", "c", 10, 229)
    run("mount", "--bind", tmp_path / "dev/fuse", "/dev/fuse")
    run("install", "-d", "-o", NOBODY["user"], tmp_path / "home")
    said = run("bash", "-ec", """
        mkdir d{1..7} new mnt
        corefs-mkfs --allow-shared-device pool d?
        corefs pool mnt
        cp -r /usr/share/common-licenses mnt/copy
        fusermount3 -u mnt
        corefs-fsck pool
        rm -r d3
        corefs-ctl replace pool d3 new
        corefs-fsck --repair pool || echo "fsck gave $?"
        rm -r d1 d2
        corefs pool mnt
        diff -r /usr/share/common-licenses mnt/copy
        fusermount3 -u mnt
        corefs-ctl status pool || echo "status gave $?" """, cwd=tmp_path / "home", **NOBODY).stdout
    assert "fsck gave 1\n" in said and "status gave 1\n" in said

    os.chdir(tmp_path / "home")
    run("corefs-fsck", "pool", expect=4)
    for words, code in [("corefs pool mnt", 1), ("corefs-fsck --repair pool", 8),
                        ("corefs-fsck --recover pool d4 d5 d6 d7", 8)]:
        assert "belongs to the user nobody" in run(*words.split(), expect=code).stderr
    assert run("find", "-user", "root").stdout == ""


@pytest.mark.root
@pytest.mark.timeout(600)
def test_the_package_passes_lintian_and_works_without_its_source(make_pool, tmp_path, seed):
    run(SOURCE / "scripts/package", tmp_path, env={"DEB_BUILD_OPTIONS": "noopt"}, timeout=500)
    package, = tmp_path.glob("*.deb")
    run("lintian", "--fail-on", "error", package)
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ["fuse3,", "libfuse3", "libisal", "libsqlite3"])

    run("dpkg-deb", "--extract", package, tmp_path / "root")
    assert list((tmp_path / "root").glob("**/systemd/system/corefs@.service"))
    run("mount", "--bind", tmp_path / "root/usr", "/usr/local")
    use_only_what_is_installed(tmp_path)
    play_the_story(make_pool(mkfs=False), seed)


# It makes a build of its own, so a second pass under the sanitizers would show nothing new.
test_the_package_passes_lintian_and_works_without_its_source.__test__ = not SANITIZED
