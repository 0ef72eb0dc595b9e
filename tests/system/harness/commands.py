"""Running commands, and waiting."""
import os
import pathlib
import shlex
import subprocess
import time

SOURCE = pathlib.Path(__file__).resolve().parents[3]
BUILD = pathlib.Path(os.environ.get("COREFS_BUILD", SOURCE / "build")).resolve()


class CommandFailed(AssertionError):
    """It exited by itself, with a code that was not expected."""


def run(*words, expect=0, env=None, timeout=100, **more):
    """Runs a command, and returns its CompletedProcess with stdout and stderr as text.

    `expect` is an exit code, several, or None for any. Death by a signal always fails. `env` adds
    to the environment.
    """
    words = [os.fsdecode(word) if isinstance(word, bytes) else str(word) for word in words]
    more.setdefault("stdout", subprocess.PIPE)
    if "input" not in more:
        more.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(words, stderr=subprocess.PIPE, text=True, errors="surrogateescape",
                          env={**os.environ, **(env or {})}, timeout=timeout, **more)
    allowed = range(256) if expect is None else [expect] if isinstance(expect, int) else expect
    if done.returncode not in allowed:
        told = f"{shlex.join(words)} exited with {done.returncode}\n{done.stdout}{done.stderr}"
        failure = CommandFailed if done.returncode >= 0 else AssertionError
        raise failure(told.encode(errors="backslashreplace").decode())
    return done


def wait_until(condition, what="the condition", timeout=30):
    """Returns the first true value of condition(), or fails."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
