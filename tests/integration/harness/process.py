"""Child processes that die with the test run, and whose sanitizer reports fail the test."""

import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence

from harness.waiting import DEADLINE_S

_REPORT = re.compile(r"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")

# The parent-death signal follows the thread that forked, so one lasting thread starts them all.
_STARTER = ThreadPoolExecutor(1)


def _environment(extra: Optional[Mapping[str, str]]) -> dict[str, str]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("RINGCACHE_")}
    return {"UBSAN_OPTIONS": "print_stacktrace=1", **inherited, **(extra or {})}


def run(*command: object, env: Optional[Mapping[str, str]] = None, timeout: float = DEADLINE_S,
        check: bool = False, text: bool = True, **more: Any) -> "subprocess.CompletedProcess[Any]":
    """Runs a command to its end and captures its output. `env` adds to the environment."""
    done = subprocess.run([str(word) for word in command], env=_environment(env), text=text,
                          capture_output=True, timeout=timeout, **more)
    errors = done.stderr if text else done.stderr.decode(errors="replace")
    assert not _REPORT.search(errors), errors
    assert not check or done.returncode == 0, (
        f"{done.args} exited {done.returncode}:\n{done.stdout}{errors}")
    return done


def has_ended(pid: object) -> bool:
    """For a process that is not the test's own child."""
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True


class Process:
    """A command in the background, with its output appended to a file."""

    def __init__(self, command: Sequence[object], log_path: Path,
                 env: Optional[Mapping[str, str]] = None, cwd: Optional[Path] = None) -> None:
        self.log_path = log_path
        words = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
        with open(log_path, "ab") as log:
            self._child = _STARTER.submit(lambda: subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=cwd,
                env=_environment(env))).result()
        self.pid = self._child.pid

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def has_sanitizer_report(self) -> bool:
        return bool(_REPORT.search(self.log()))

    def poll(self) -> Optional[int]:
        return self._child.poll()

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def wait(self, timeout: float = DEADLINE_S) -> int:
        return self._child.wait(timeout)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait()

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
