"""Runs one test in mount and PID namespaces of its own, so that its mounts and daemons end with it.

    pytest -> keeper (enters the namespaces, holds the time-out) -> init (PID 1) -> the test

The test also fails if any of its processes left a sanitizer report, or an orphan crashed.
"""
import ctypes
import faulthandler
import json
import os
import pathlib
import select
import shutil
import signal
import subprocess
import tempfile
import traceback

import pytest
from _pytest.runner import runtestprotocol

REAL_ROOT = os.geteuid() == 0
DEFAULT_TIMEOUT = 120
CRASHES = {signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV,
           signal.SIGTRAP}
CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWPID = 0x20000, 0x10000000, 0x20000000
MS_NOSUID_NODEV_NOEXEC, MS_REC, MS_PRIVATE = 0xE, 0x4000, 0x40000
PR_SET_PDEATHSIG = 1
SANITIZERS = {
    "ASAN_OPTIONS": "abort_on_error=1:verify_asan_link_order=0",
    "UBSAN_OPTIONS": "halt_on_error=1:abort_on_error=1:print_stacktrace=1",
    "TSAN_OPTIONS": "second_deadlock_stack=1",
}

libc = ctypes.CDLL(None, use_errno=True)
current = None  # the Sandbox, within a test


class Sandbox:
    def __init__(self):
        self.top = pathlib.Path(tempfile.mkdtemp(prefix="corefs-"))
        self.scratch = self.top / "t"
        self.faults = self.top / "faults"  # any file here fails the test
        self.logs = self.top / "logs"  # shown when it fails
        self.reports = self.top / "reports"
        self.problem = None  # why there are no namespaces
        for folder in self.scratch, self.faults, self.logs:
            folder.mkdir()
        self.top.chmod(0o755)
        self.scratch.chmod(0o755)
        self.faults.chmod(0o777)

    def fail(self, text):
        with open(self.faults / "harness", "a") as file:
            print(text, file=file)

    def remove(self):
        if not REAL_ROOT:
            subprocess.run(["chmod", "-Rf", "u+rwx", self.top])
        shutil.rmtree(self.top, ignore_errors=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def fork(sandbox, body):
    """Runs body() in a child that dies with its parent."""
    child = os.fork()
    if child == 0:
        try:
            libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
            body()
        except BaseException:
            sandbox.fail(traceback.format_exc())
        finally:
            os._exit(0)
    return child


def enter_namespaces():
    user, group = os.geteuid(), os.getegid()
    checked(libc.unshare(CLONE_NEWNS | CLONE_NEWPID | (0 if REAL_ROOT else CLONE_NEWUSER)))
    if not REAL_ROOT:
        pathlib.Path("/proc/self/setgroups").write_text("deny")
        pathlib.Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        pathlib.Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    checked(libc.mount(None, b"/", None, MS_REC | MS_PRIVATE, None))


def be_test(sandbox, item, timeout):
    global current
    current = sandbox
    os.umask(0o022)
    for number in signal.SIGINT, signal.SIGHUP:  # a run in the background inherits them ignored
        signal.signal(number, signal.SIG_DFL)
    os.environ["G_SLICE"] = "always-malloc"  # GLib's own allocator hides from the sanitizers
    for name, options in SANITIZERS.items():
        os.environ[name] = f"{options}:log_path={sandbox.faults}/sanitizer"
    with open(sandbox.logs / "stack at the time-out", "w") as stack:
        faulthandler.dump_traceback_later(timeout - 1, file=stack)
        reports = runtestprotocol(item, log=False)
    sandbox.reports.write_text(json.dumps([
        item.config.hook.pytest_report_to_serializable(config=item.config, report=report)
        for report in reports]))


def be_init(sandbox, item, timeout):
    if not sandbox.problem:
        try:
            checked(libc.mount(b"proc", b"/proc", b"proc", MS_NOSUID_NODEV_NOEXEC, None))
        except OSError as error:
            sandbox.problem = f"mount /proc: {error.strerror}"
    test = fork(sandbox, lambda: be_test(sandbox, item, timeout))
    ended = None
    while ended != test:
        ended, status = os.wait()
        if os.WIFSIGNALED(status) and os.WTERMSIG(status) in CRASHES:
            sandbox.fail(f"process {ended} crashed: {signal.strsignal(os.WTERMSIG(status))}")


def be_keeper(sandbox, item):
    marker = item.get_closest_marker("timeout")
    timeout = marker.args[0] if marker else DEFAULT_TIMEOUT
    try:
        enter_namespaces()
    except OSError as error:
        sandbox.problem = f"no namespaces: {error.strerror}"
    init = fork(sandbox, lambda: be_init(sandbox, item, timeout))
    ended = os.pidfd_open(init)
    if not select.select([ended], [], [], timeout)[0]:
        sandbox.fail(f"timed out after {timeout} s")
        os.kill(init, signal.SIGKILL)
        select.select([ended], [], [], 30)
    os.waitpid(init, os.WNOHANG)


def gather_reports(sandbox, item):
    faults = [path.read_text(errors="replace") for path in sorted(sandbox.faults.iterdir())]
    reports = []
    if sandbox.reports.exists():
        reports = [item.config.hook.pytest_report_from_serializable(config=item.config, data=data)
                   for data in json.loads(sandbox.reports.read_text())]
    else:
        faults.append("the test did not finish")
    for report in reports:
        if report.skipped and isinstance(report.longrepr, list):
            report.longrepr = tuple(report.longrepr)
    if faults:
        faults += [str(report.longrepr) for report in reports if report.failed]
        failure = pytest.TestReport(item.nodeid, item.location, {}, "failed", "\n".join(faults),
                                    "call", reports[-1].sections if reports else [])
        reports = [failure]
    for report in reports:
        if report.failed:
            for log in sorted(sandbox.logs.iterdir()):
                if text := log.read_text(errors="replace"):
                    report.sections.append((log.name, text[-6000:]))
    return reports


def run_test(item):
    """Returns the test's reports."""
    sandbox = Sandbox()
    try:
        os.waitpid(fork(sandbox, lambda: be_keeper(sandbox, item)), 0)
        return gather_reports(sandbox, item)
    finally:
        sandbox.remove()
