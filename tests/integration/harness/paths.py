"""Where the checkout and the build under test are. RINGCACHE_BUILD names the build folder."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("RINGCACHE_BUILD", ROOT / "build")).resolve()

_CACHE = BUILD / "CMakeCache.txt"
SANITIZED = _CACHE.exists() and bool(re.search(r"^RINGCACHE_SANITIZE:\w+=.", _CACHE.read_text(),
                                               re.MULTILINE))


def program(name: str) -> str:
    """The path of a built program, such as ringcached or ringctl."""
    path = BUILD / "bin" / name
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing: build it, or set RINGCACHE_BUILD")
    return str(path)
