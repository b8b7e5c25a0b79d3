"""Checks which folder includes which, so that a layer calls down and never up."""
import graphlib
import os.path
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

Table = Mapping[str, str]

ROOTS = ("common", "server", "deploy/ringctl")
EVERYONE = "common"

# All that the rest of the server may see of the cluster.
CLUSTER_API = "server/cluster/node.h server/cluster/base server/cluster/membership/membership.h"

# Each folder, and the folders or single headers that it may include besides its own and common/.
# A folder does not stand for its subfolders. Lower layers come first.
LAYERS: Table = {
    "common": "",
    "common/client": "",

    "server/collection": "",
    "server/script": "",
    "server/store": "server/collection/object.h",
    "server/command": "server/store server/collection",

    "server/cluster/base": "server/command server/store",
    "server/cluster/membership": "server/cluster/base",
    "server/cluster/link": "server/cluster/base",
    "server/cluster/bus": "server/cluster/link server/cluster/base server/command",
    "server/cluster/slots": """server/cluster/bus/bus.h server/cluster/link server/cluster/base
                               server/store""",
    "server/cluster/save": """server/cluster/slots server/cluster/link server/cluster/base
                              server/store""",
    "server/cluster/round": """server/cluster/save server/cluster/slots server/cluster/link
                               server/cluster/base""",
    "server/cluster/route": """server/cluster/slots server/cluster/link server/cluster/base
                               server/cluster/bus/endpoint.h server/command server/store""",
    "server/cluster": """server/cluster/route server/cluster/round server/cluster/slots
                         server/cluster/link server/cluster/membership server/cluster/base
                         server/cluster/bus server/cluster/save server/command server/store""",

    "server/config": "server/cluster/base",
    "server/metrics": CLUSTER_API,

    "server/protocol": f"server/config server/metrics server/command server/store {CLUSTER_API}",
    "server/protocol/native": "server/protocol server/command",
    "server/protocol/resp": """server/protocol server/command server/config server/collection
                               server/script""",
    "server/protocol/memcached": "server/protocol server/command server/protocol/native/encode.h",
    "server/admin": "server/metrics server/protocol/server_api.h",

    "server/net": "",
    "server/net/clients": """server/net server/config server/protocol
                             server/protocol/native/native.h server/protocol/resp/resp.h
                             server/protocol/memcached/memcached.h""",
    "server/net/peer": f"server/net server/config {CLUSTER_API}",
    "server/net/gossip": f"server/net server/net/peer {CLUSTER_API}",

    "server/runtime": f"""server/net server/net/clients server/net/peer server/net/gossip
                          server/admin server/config server/protocol/resp/resp.h {CLUSTER_API}
                          server/protocol/resp/scripts.h server/protocol/resp/cluster_map.h
                          server/protocol/server_api.h server/protocol/resp/key_count.h""",
    "server": "server/runtime",

    "deploy/ringctl": "common/client/ringcache.h server/config/file.h",
    "deploy/ringctl/import": "deploy/ringctl common/client/ringcache.h common/client/tls.h",
    "deploy/ringctl/chaos": "deploy/ringctl common/client/ringcache.h",
}

INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def folder_of(name: str) -> str:
    return str(PurePosixPath(name).parent) if name.endswith((".c", ".h")) else name


def table_problems(table: Table) -> Iterator[str]:
    graph = {row: {folder_of(name) for name in names.split()} for row, names in table.items()}
    for row, folders in graph.items():
        for unknown in sorted(folders - graph.keys()):
            yield f"the row for {row}/ names {unknown}/, which has no row"
        if row != EVERYONE:
            folders.add(EVERYONE)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield "the table has a cycle: " + " -> ".join(reversed(error.args[1]))


def includes(top: Path, source: Path) -> Iterator[tuple[int, str]]:
    """Yields the repository's own headers, however they are spelt, with their line numbers."""
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if match := INCLUDE.match(line):
            found = [each for each in (source.parent / match[1], top / match[1]) if each.is_file()]
            if found:
                yield number, os.path.relpath(found[0], top)


def source_problems(top: Path, table: Table) -> Iterator[str]:
    sources = sorted(source for root in ROOTS for source in (top / root).rglob("*.[ch]"))
    without_row = set()
    for source in sources:
        name = str(source.relative_to(top))
        folder = folder_of(name)
        if folder not in table:
            without_row.add(folder)
            continue
        allowed = {folder, EVERYONE, *table[folder].split()}
        for number, header in includes(top, source):
            if header not in allowed and folder_of(header) not in allowed:
                yield f"{name}:{number}: {folder}/ may not include {header}"
    for folder in sorted(without_row):
        yield f"{folder}/ has no row in the table"


def check(top: Path, table: Table) -> int:
    """Prints the problems, and returns the exit code."""
    problems = [*table_problems(table), *source_problems(top, table)]
    for problem in problems:
        print(problem)
    if problems:
        print("The table of layers is in tests/lint/check_includes.py.")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(check(Path(__file__).resolve().parents[2], LAYERS))
