"""Fixtures for the system tests, which drive the built commands through real mounts.

    COREFS_BUILD=build pytest-3 tests/system -k NAME

COREFS_SEED replays a seed that a failed test printed. Each test runs in mount and PID namespaces
of its own (harness/isolation.py), so fixtures of a wider scope are made again for every test.
"""
import os
import random

import pytest

pytest.register_assert_rewrite("harness")

from harness import commands, isolation  # noqa: E402
from harness.pool import Pool  # noqa: E402


def pytest_configure(config):
    if not (commands.BUILD / "tools").is_dir():
        raise pytest.UsageError(f"{commands.BUILD} is no build directory: set COREFS_BUILD")
    os.environ["PATH"] = f"{commands.BUILD / 'tools'}:{os.environ['PATH']}:/usr/sbin:/sbin"
    os.environ["LC_ALL"] = "C.UTF-8"
    os.environ["COREFS_BUILD"] = str(commands.BUILD)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item):
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for report in isolation.run_test(item):
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and not isolation.REAL_ROOT:
        pytest.skip("needs root")


@pytest.fixture
def tmp_path():
    """An empty directory with a short path, open to all users, and removed after the test."""
    return isolation.current.scratch


@pytest.fixture
def seed():
    """A new seed for each run, unless COREFS_SEED gives one."""
    value = int(os.environ.get("COREFS_SEED") or random.SystemRandom().randrange(1 << 32))
    print(f"replay with COREFS_SEED={value}")
    return value


@pytest.fixture
def can_mount():
    """Skips the test where mounting is not possible."""
    if isolation.current.problem:
        pytest.skip(f"cannot mount: {isolation.current.problem}")
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("cannot mount: no access to /dev/fuse")


@pytest.fixture
def in_memory(can_mount, tmp_path):
    """Puts tmp_path on a tmpfs, for tests that sync far more than they store."""
    commands.run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", tmp_path)


@pytest.fixture
def make_pool(can_mount, tmp_path):
    """Makes a pool, not yet mounted, from Pool's arguments; with mkfs=False only its directories.

    A daemon that is still running when the test ends must stop cleanly.
    """
    pools = []

    def make(*args, mkfs=True, **kwargs):
        pool = Pool(tmp_path / f"p{len(pools)}", *args, **kwargs)
        pools.append(pool)
        if mkfs:
            pool.mkfs()
        return pool

    yield make
    for pool in pools:
        pool.close()


@pytest.fixture
def pool(make_pool):
    """A mounted (9,6,3) pool with 64 KiB blocks on nine plain directories."""
    return make_pool().mount()
