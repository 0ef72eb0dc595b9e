"""The commands beside a daemon and each other: the lock, the socket, progress and alerts."""
import contextlib
import fcntl
import json
import os
import pty
import signal
import subprocess

import pytest

from harness import KIB, checksums, random_bytes, run, wait_until, write_file, write_tree
from harness.control import connect, request
from harness.disks import held_shut

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


def start(*words):
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_pool_at_a_long_path_is_reached(make_pool):
    pool = make_pool(mkfs=False)
    (pool.home / ("x" * 200)).mkdir()
    pool.path = pool.home / ("x" * 200) / "pool"
    pool.mkfs()
    assert pool.mount().status(expect=0)["mountpoint"] == str(pool.mnt)


@pytest.mark.root
def test_another_user_is_refused_even_if_the_modes_are_opened(pool, tmp_path):
    run("install", run("which", "corefs-ctl").stdout.strip(), tmp_path)

    def refusal():
        return run(tmp_path / "corefs-ctl", "offline", pool.path, pool.backends[0], expect=1,
                   **NOBODY).stderr

    assert "its owner or as root" in refusal()
    pool.path.chmod(0o755)
    assert (pool.path / "control").stat().st_mode & 0o777 == 0o600
    assert "another user has the pool open" in refusal()
    (pool.path / "control").chmod(0o666)
    assert "another user has the pool open" in refusal()
    pool.status(expect=0)


def test_a_command_waits_for_the_lock_and_says_so(make_pool):
    pool = make_pool()
    holder = os.open(pool.path, os.O_RDONLY)
    fcntl.flock(holder, fcntl.LOCK_EX)
    waiting = start("corefs-ctl", "status", pool.path)
    assert f"waiting for another process to finish with {pool.path}" in waiting.stderr.readline()
    os.close(holder)
    assert "HEALTHY" in waiting.communicate()[0]


def test_commands_go_on_through_an_unmount_and_after_a_kill(pool, seed):
    write_tree(pool.mnt, seed)
    for end in pool.unmount, pool.kill:
        commands = [start(*words, pool.path) for words in 3 * [
            ["corefs-ctl", "status"], ["corefs-ctl", "scrub"], ["corefs-fsck"]]]
        end()
        for command in commands:
            assert (command.communicate()[1], command.returncode) == ("", 0), command.args
        assert pool.status(expect=0)["mountpoint"] is None
        pool.mount()


def test_bad_and_idle_clients_neither_harm_nor_hold_the_daemon(make_pool, seed):
    pool = make_pool("3,2,0", block_size="4K").mount()
    write_file(pool.mnt / "long", random_bytes(seed, 2000 * 8 * KIB))
    for junk in b"\0", random_bytes(seed, 100), request("format"), request("map"), bytes(40000):
        with connect(pool) as client:
            client.send(junk)
            assert client.recv(4096).startswith(b"f")
    with connect(pool), connect(pool) as never_reads:
        never_reads.send(request("map", "/long"))
        assert never_reads.recv(4096) == b"s" and never_reads.recv(1) == b"o"
        pool.status(expect=0)
        pool.unmount()


def test_status_does_not_wait_for_a_hung_backend(make_pool):
    pool = make_pool("3,2,0", kind=["bindfs", "dir", "dir"]).mount("io_deadline=1000")
    pool.backends[0].hang()
    assert "Every file is readable" in pool.ctl("status", expect=(0, 1)).stdout


def test_a_client_that_goes_away_cancels_its_request(make_pool, tmp_path):
    pool = make_pool("2,1,0", kind="bindfs").mount()
    write_file(pool.mnt / "file", b"never copied")
    pool.remount()
    with connect(pool) as client:
        for disk in pool.backends:
            disk.hang()
        client.send(request("extract", directory=str(tmp_path / "out")))
        assert client.recv(4096) == b"s"
    for disk in pool.backends:
        disk.resume()
    names = f"cat /proc/{pool.daemon.pid}/task/*/comm"
    wait_until(lambda: "request" not in run("sh", "-c", names, expect=None).stdout, "its thread")
    assert os.listdir(tmp_path / "out") == []


def test_status_looks_in_on_a_long_command_which_is_safe_to_interrupt(make_pool, seed):
    pool = make_pool("3,2,0").mount()
    write_file(pool.mnt / "file", random_bytes(seed, 100 * KIB))
    sums, segment = checksums(pool.mnt), pool.blocks("file")[0].path
    pool.unmount()
    with held_shut(segment) as is_wanted:
        scrub = start("corefs-ctl", "scrub", pool.path)
        wait_until(is_wanted, "the scrub")
        assert pool.status()["mountpoint"] is None and scrub.poll() is None
        scrub.send_signal(signal.SIGINT)
    assert scrub.wait(60) == -signal.SIGINT
    assert not (pool.path / "control").exists()
    assert checksums(pool.mount().mnt) == sums


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_progress_is_drawn_on_a_terminal_only(pool, seed, mounted):
    write_tree(pool.mnt, seed)
    if not mounted:
        pool.unmount()
    assert run("corefs-fsck", pool.path).stderr == ""
    screen, terminal = pty.openpty()
    done = subprocess.run(["corefs-fsck", "--json", pool.path], stdout=subprocess.PIPE,
                          stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how a terminal says that it has no more
        while more := os.read(screen, 4096):
            shown += more
    assert b"% " in shown and shown.endswith(b"\r\033[K")
    assert json.loads(done.stdout)["recoverable"]


ALERT = """#!/usr/bin/python3
import json, os, signal, sys
facts = {"words": sys.argv[1:], "files": len(os.listdir("/proc/self/fd")),
         "blocked": len(signal.pthread_sigmask(signal.SIG_BLOCK, [])), **os.environ}
with open(sys.argv[0] + ".log", "a") as log:
    print(json.dumps(facts), file=log)
sys.exit(7)
"""


@pytest.mark.parametrize("mode", ["rw", "ro"])
def test_on_change_gets_its_facts_as_text_and_nothing_else_of_the_daemon(make_pool, seed, mode):
    pool = make_pool(mkfs=False)
    pool.lose(0)
    pool.backends[0].move(pool.root / "$(touch x); `y`")
    pool.mkfs()
    program, log = pool.root / "my alert", pool.root / "my alert.log"
    assert not pool.start(f"on_change={program}") and "not an executable file" in pool.log()
    program.write_text(ALERT)
    program.chmod(0o755)
    log.touch()

    def last_run(state):
        runs = [json.loads(line) for line in log.read_text().split("\n")[:-1]]
        return runs and runs[-1]["COREFS_STATE"] == state and runs[-1]

    write_tree(pool.mount().mnt, seed)
    pool.remount(mode, f"on_change={program}")
    pool.lose(0)
    pool.status(expect=1)
    told = wait_until(lambda: last_run("degraded"), "the alert")
    assert told["words"] == [str(pool.path), "degraded", told["COREFS_SUMMARY"]]
    assert told["COREFS_SUMMARY"].startswith(f"{pool.backends[0]} is missing")
    assert told["COREFS_MOUNTPOINT"] == str(pool.mnt)
    assert (told["files"], told["blocked"]) == (4, 0)
    pool.restore()
    pool.status()
    if mode == "ro":  # which cannot renew the copy of the metadata on a backend that returns
        pool.remount("ro").status(expect=0)
    else:
        wait_until(lambda: last_run("healthy"), "the all-clear")
    assert f"on_change {program}: exit code 7" in pool.log()
