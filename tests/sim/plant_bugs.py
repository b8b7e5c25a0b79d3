"""Plants each bug of planted_bugs.toml in a copy of the tree, and runs the cluster simulator on it.

It fails if a bug goes unnoticed. An abort counts as noticed, since assertions stay on in a release.
"""
import argparse
import filecmp
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Optional

ROOT = Path(__file__).resolve().parents[2]
Bug = dict[str, str]
STORY_SEEDS = 10  # times as many are gone through for one story, which skips all but a few


def load() -> dict[str, Bug]:
    bugs: dict[str, Bug] = tomllib.loads(Path(__file__).with_name("planted_bugs.toml").read_text())
    for name, bug in bugs.items():
        found = (ROOT / "server" / bug["file"]).read_text().count(bug["old"])
        if found != 1:
            sys.exit(f"{name}: its `old` stands {found} times in server/{bug['file']}")
    return bugs


def copy_if_changed(source: str, target: str) -> None:
    """Leaves the time of a file that is the same, so that only what has changed is built again."""
    if not Path(target).exists() or not filecmp.cmp(source, target, shallow=False):
        shutil.copy(source, target)


def copy_tree(work: Path) -> None:
    for folder in "cmake", "common", "deploy", "proto", "server", "tests":
        shutil.copytree(ROOT / folder, work / folder, copy_function=copy_if_changed,
                        ignore=shutil.ignore_patterns("node_modules", "__pycache__"),
                        dirs_exist_ok=True)
    for name in "CMakeLists.txt", "RELEASE":
        copy_if_changed(str(ROOT / name), str(work / name))
    subprocess.run(["cmake", "-S", work, "-B", work / "build", "-GNinja", "-DRINGCACHE_TESTS=ON",
                    "-DCMAKE_BUILD_TYPE=RelWithDebInfo"], check=True, stdout=subprocess.DEVNULL)


def first_breach(work: Path, seeds: int, story: Optional[str] = None) -> Optional[str]:
    subprocess.run(["cmake", "--build", work / "build", "--target", "sim_cluster"], check=True,
                   stdout=subprocess.DEVNULL)
    choice = ["--count", str(seeds * STORY_SEEDS), "--story", story] if story else [
        "--count", str(seeds)]
    with subprocess.Popen([work / "build/bin/sim_cluster", *choice], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as simulator:
        assert simulator.stdout
        for line in simulator.stdout:
            if line.startswith("seed ") or "Assertion" in line:
                simulator.kill()
                return line.strip()
    return f"exit code {simulator.returncode}" if simulator.returncode else None


def try_bug(work: Path, bug: Bug, seeds: int) -> Optional[str]:
    path = work / "server" / bug["file"]
    source = path.read_text()
    path.write_text(source.replace(bug["old"], bug["new"]))
    try:
        return first_breach(work, seeds, bug.get("story"))
    finally:
        path.write_text(source)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="BUG", help="default: all")
    parser.add_argument("--seeds", type=int, default=500, help="for each; default %(default)s")
    parser.add_argument("--work", type=Path, default=ROOT / "build-planted")
    parser.add_argument("--check", action="store_true", help="only see that each bug still applies")
    arguments = parser.parse_args()
    bugs = load()
    if unknown := set(arguments.names) - set(bugs):
        parser.error(f"no such bug: {', '.join(sorted(unknown))}")
    if arguments.check:
        return 0
    copy_tree(arguments.work)
    if breach := first_breach(arguments.work, arguments.seeds):
        sys.exit(f"the simulator fails with no bug planted: {breach}")
    names = arguments.names or list(bugs)
    caught = 0
    for name in names:
        breach = try_bug(arguments.work, bugs[name], arguments.seeds)
        caught += breach is not None
        print(f"{name}: {breach or 'MISSED'}", flush=True)
    print(f"{caught} of {len(names)} caught")
    return caught != len(names)


if __name__ == "__main__":
    sys.exit(main())
