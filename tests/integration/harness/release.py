"""The latest release, as the file RELEASE names it, built from git's history."""

import fcntl
import os
import re
import shutil
from pathlib import Path

from harness.paths import ROOT
from harness.process import run

_FIELDS = dict(re.findall(r"^(\w+) = (\S+)$", (ROOT / "RELEASE").read_text(), re.MULTILINE))
VERSION, COMMIT = _FIELDS["version"], _FIELDS["commit"]


def _build(commit: str, work: Path, optimised: bool) -> Path:
    found = run("git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}")
    if found.returncode != 0:
        raise RuntimeError(
            f"cannot find the released commit in {ROOT}: {found.stderr.strip()}\n"
            f"Fetch it with `git fetch origin {commit}`, or in a shallow clone with "
            "`git fetch --unshallow`.")
    shutil.rmtree(work, ignore_errors=True)  # left by an interrupted build
    work.mkdir()
    run("git", "-C", ROOT, "archive", f"--output={work / 'source.tar'}", commit, check=True)
    run("tar", "--extract", "--file=source.tar", cwd=work, check=True)
    # A release build's -O2 and LTO take several times as long, and only benchmarks need them.
    flags = (["-DCMAKE_BUILD_TYPE=Release"] if optimised
             else ["-DCMAKE_BUILD_TYPE=None", "-DCMAKE_C_FLAGS=-Og"])
    run("cmake", "-S", work, "-B", work / "build", *flags, check=True, timeout=300)
    run("cmake", "--build", work / "build", "--target", "ringcached", "--parallel",
        len(os.sched_getaffinity(0)), check=True, timeout=900)
    return work / "build/bin/ringcached"


def released_server(commit: str = COMMIT, optimised: bool = False) -> Path:
    """The path of that commit's ringcached. It is built once, for every build to use."""
    folder = ROOT / "build-released"
    folder.mkdir(exist_ok=True)
    binary = folder / f"ringcached-{commit}{'-optimised' if optimised else ''}"
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not binary.exists():
            _build(commit, folder / "work", optimised).rename(binary)
            shutil.rmtree(folder / "work")
    return binary
