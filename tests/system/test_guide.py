"""Runs the commands of the operator's guide as they are printed, at its paths."""
import pathlib
import re

import pytest

from harness import BUILD, SOURCE, is_mounted, run

DISKS = [f"d{i}" for i in range(1, 12)] + [host + disk for host in "abc" for disk in "12"]


def examples():
    """(command, lines of its output) for each `# command` in the guide."""
    text = (SOURCE / "man/corefs-guide.7.md").read_text().replace("\\\n", "")
    for command, output in re.findall(r"^    # (.*)\n((?:    [^#].*\n)*)", text, re.MULTILINE):
        yield command, [line.strip() for line in output.splitlines()]


@pytest.mark.root
def test_the_commands_of_the_guide_do_what_it_says(can_mount, tmp_path):
    run("mount", "--bind", BUILD / "tools", "/usr/local/bin")
    for folder in "/srv", "/mnt", "/run", "/var/lib":
        run("mount", "-t", "tmpfs", "tmpfs", folder)
    for disk in DISKS:
        run("mount", "--mkdir", "-t", "tmpfs", "-o", "size=256M", "tmpfs", f"/srv/{disk}")
    metrics = pathlib.Path("/var/lib/prometheus/node-exporter")
    metrics.mkdir(parents=True)

    here = tmp_path
    for command, expected in examples():
        if command.startswith("cd "):
            here = command[3:]
            continue
        unwell = any("DEGRADED" in line for line in expected)
        said = run("bash", "-c", command, expect=int(unwell), cwd=here).stdout
        assert all(line in said for line in expected), f"{command}\n{said}"

    assert is_mounted("/mnt/tank") and "corefs_state{" in (metrics / "tank.prom").read_text()
    for copy in "/mnt/tank", "/srv/rescue":
        run("diff", "-r", "/usr/share/common-licenses", f"{copy}/licences")
    run("umount", "/mnt/tank")
    run("corefs-fsck", "/var/lib/corefs/tank")
    run("corefs-fsck", "/var/lib/corefs/wide")
