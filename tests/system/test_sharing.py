"""A pool among other systems: backends on other machines and filesystems, and Samba in front."""
import collections
import os
import shutil
import subprocess

import pytest

from harness import (KIB, MIB, checksums, is_mounted, isolation, random_bytes, run, wait_until,
                     write_file, write_tree)
from harness.marks import exhaustive
from harness.trees import digest

CLONE_NEWNET = 0x40000000

pytestmark = pytest.mark.root


@pytest.fixture
def own_network(can_mount):
    """Moves the test into a network namespace that has nothing but loopback."""
    isolation.checked(isolation.libc.unshare(CLONE_NEWNET))
    run("ip", "link", "set", "lo", "up")


class Node:
    """An SFTP server in a network namespace of its own, at the far end of a veth pair."""

    def __init__(self, number):
        self.link, self.address = f"node{number}", f"192.0.2.{4 * number + 2}"
        self.server = subprocess.Popen(["unshare", "--net", "socat", "TCP4-LISTEN:22,fork,nodelay",
                                        "EXEC:/usr/lib/openssh/sftp-server"])
        wait_until(lambda: ":0016 " in run("cat", f"/proc/{self.server.pid}/net/tcp").stdout,
                   "the server to listen")
        run("ip", "link", "add", self.link, "type", "veth", "peer", "name", "eth0", "netns",
            self.server.pid)
        run("ip", "address", "add", f"192.0.2.{4 * number + 1}/30", "dev", self.link)
        run("ip", "link", "set", self.link, "up")
        self.ip("address", "add", f"{self.address}/30", "dev", "eth0")
        self.plug("up")

    def ip(self, *words):
        run("nsenter", "--net", "--target", self.server.pid, "ip", *words)

    def plug(self, state):
        """When it is down, packets vanish and requests hang."""
        self.ip("link", "set", "eth0", state)

    def export(self, disk):
        disk.behind.mkdir()
        subprocess.Popen(["sshfs", "-f", "-o", "directport=22", f"{self.address}:{disk.behind}",
                          disk.path])
        wait_until(lambda: is_mounted(disk.path), "sshfs to mount")


def test_a_node_cut_off_under_load_is_read_around_and_caught_up(own_network, in_memory, make_pool,
                                                                seed):
    pool = make_pool("8,5,2", mkfs=False)
    nodes = [Node(number) for number in range(4)]
    for i, disk in enumerate(pool.backends):
        nodes[i // 2].export(disk)
    pool.mkfs(*(f"--domain=host{i // 2}={disk}" for i, disk in enumerate(pool.backends)))
    sums = write_tree(pool.mount("io_deadline=3").mnt, seed)
    pool.settle()
    assert pool.status(expect=0)["domain_tolerance"] >= 1

    for turn in range(12):
        data = random_bytes(f"{seed}/{turn}", 700 * KIB)
        write_file(pool.mnt / f"new{turn}", data, sync=turn != 4)
        sums[f"new{turn}"] = digest(data)
        if turn == 4:
            nodes[1].plug("down")
            assert checksums(pool.mnt) == sums
    assert checksums(pool.mnt) == sums
    status = pool.status(expect=1)
    assert [backend["state"] != "online" for backend in status["backends"]] == [
        backend["domain"] == "host1" for backend in status["backends"]]

    nodes[1].plug("up")
    wait_until(lambda: pool.status()["state"] == "healthy", "the node to be caught up", 90)
    assert 0 < pool.metrics()["corefs_blocks_repaired_total"] < status["blocks_lost"]
    assert pool.fsck()["blocks_lost"] == 0
    nodes[2].plug("down")
    assert checksums(pool.mnt) == sums
    nodes[2].plug("up")


def test_a_domain_never_holds_more_than_the_parity_of_a_row(make_pool, seed):
    pool = make_pool("6,4,2", backends=12, mkfs=False)
    shelf = {str(disk): f"shelf {i // 3}" for i, disk in enumerate(pool.backends)}
    said = pool.mkfs(*(f"--domain={name}={path}" for path, name in shelf.items())).stdout
    assert "or any 1 failure domain" in said
    sums = write_tree(pool.mount().mnt, seed)

    def check():
        pool.settle()
        for row in (row for name in sums for row in pool.map(name)["rows"]):
            for blocks in row["blocks"], row["xor"]:
                held = collections.Counter(shelf[block["backend"]] for block in blocks)
                assert max(held.values(), default=0) <= 2
        status = pool.status(expect=0)
        assert {backend["path"]: backend["domain"] for backend in status["backends"]} == shelf
        assert status["domain_tolerance"] >= 1

    check()
    assert "Any 1 failure domain can be lost" in pool.ctl("status").stdout
    added = pool.new_disk()
    shelf[str(added)] = shelf[str(pool.backends[3])] = "shelf 0"
    pool.ctl("add", added, "--domain", "shelf 0")
    pool.ctl("domain", pool.backends[3], "shelf 0")
    check()
    pool.remount("norepair").lose(0, 1, 2, 3, added)
    assert checksums(pool.mnt) == sums


@pytest.mark.parametrize("kind", ["xfs", *map(exhaustive, ["ext4", "btrfs", "tmpfs"])])
def test_backends_may_be_of_any_common_filesystem(make_pool, seed, kind):
    pool = make_pool("4,3,2", block_size="256K", mkfs=False)
    spare = pool.new_disk()
    for disk in pool.disks:
        if kind == "tmpfs":
            run("mount", "-t", "tmpfs", "tmpfs", disk)
            continue
        run("truncate", "-s", "300M", disk.image)
        run(f"mkfs.{kind}", "-q", disk.image)
        run("mount", "-o", "loop", disk.image, disk)
    run("corefs-mkfs", "--code", pool.code, "--block-size", pool.block_size, pool.path,
        *pool.backends)
    sums = write_tree(pool.mount().mnt, seed, largest=8 * MIB)
    for name in sorted(sums)[1::2]:
        (pool.mnt / name).unlink()
        del sums[name]
    pool.settle()

    def unmount(disk):
        wait_until(lambda: run("umount", disk, expect=None).returncode == 0, "a plain umount")

    unmount(pool.backends[0])
    assert checksums(pool.mnt) == sums
    pool.ctl("replace", pool.backends[0], spare)
    pool.settle()
    pool.unmount()
    assert pool.fsck()["blocks_lost"] == 0
    unmount(pool.backends[1])
    assert checksums(pool.mount().mnt) == sums
    assert os.listdir(pool.backends[0]) == os.listdir(pool.backends[1]) == []


def test_the_mount_is_shared_through_samba(own_network, make_pool, seed, tmp_path):
    if not shutil.which("smbd") or not shutil.which("smbclient"):
        pytest.skip("needs the packages samba and smbclient")
    pool = make_pool().mount("allow_other")
    pool.mnt.chmod(0o777)
    state, sent, fetched = (tmp_path / name for name in ["samba", "sent", "fetched"])
    for folder in state, sent, fetched:
        folder.mkdir()
    folders = ["private dir", "lock directory", "state directory", "cache directory",
               "pid directory", "ncalrpc dir"]
    config = state / "smb.conf"
    config.write_text("\n".join([
        "[global]", "interfaces = 127.0.0.1", "bind interfaces only = yes", "smb ports = 445",
        "map to guest = bad user", "load printers = no", f"log file = {state}/log",
        *(f"{folder} = {state}" for folder in folders),
        "[tank]", f"path = {pool.mnt}", "guest ok = yes", "read only = no", ""]))
    server = subprocess.Popen(["smbd", "--foreground", "--no-process-group", "-s", config],
                              stdin=subprocess.DEVNULL, start_new_session=True)

    def client(commands, **more):
        return run("smbclient", "-s", config, "-N", "//127.0.0.1/tank", "-c",
                   f"prompt; recurse; {commands}", **more)

    wait_until(lambda: client("pwd", expect=None).returncode == 0, "Samba to start")
    sums = write_tree(sent, seed, largest=4 * MIB)
    client("mput *; rename dir0/file0 Moved; setmode moved +r", cwd=sent)
    sums["Moved"] = sums.pop("dir0/file0")
    assert checksums(pool.mnt) == sums
    assert "user.DOSATTRIB" in os.listxattr(pool.mnt / "Moved")
    pool.settle()
    pool.lose(0, 1, 2)
    assert checksums(pool.mnt) == sums
    client("mget *", cwd=fetched)
    assert checksums(fetched) == sums
    server.terminate()
    server.wait(30)
