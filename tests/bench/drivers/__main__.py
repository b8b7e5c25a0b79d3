"""Measures ringcache beside its peers, with the servers on one core and the load on another.

Unless a measurement says otherwise: 50 connections, 16-byte keys drawn at random, 100-byte values,
90% reads, every reply checked, and the median of paired runs. Build first, with
  cmake -S . -B build -DCMAKE_BUILD_TYPE=Release -DRINGCACHE_TESTS=ON && cmake --build build
The peers are Debian's redis-server and, for the cluster and mix measurements, nutcracker.
"""

import argparse
import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import Callable, Iterator

from drivers import (changes, chart, cliffs, growth, latency, memory, messages, mix, restarts,
                     speed, structures)
from drivers.setting import Figure, Setting

MEASUREMENTS: dict[str, Callable[[Setting], Iterator[Figure]]] = {
    "single": speed.single, "protocols": speed.protocols, "values": speed.values,
    "many-keys": speed.many_keys, "cluster": speed.cluster, "workers": speed.workers,
    "release": speed.release,
    "memory": memory.per_item, "shift": memory.shift, "traces": memory.traces,
    "mix": mix.misses, "mix-speed": mix.speed,
    "collections": structures.changes, "scripts": structures.scripts,
    "small": structures.small, "cliffs": cliffs.known, "growth": growth.tenfold,
    "messages": messages.fan_out, "restarts": restarts.warm,
    "latency": latency.tails, "rebalance": changes.rebalance, "failover": changes.failover,
}


def _peer(text: str) -> tuple[str, str]:
    name, _, command = text.partition("=")
    if "{port}" not in command:
        raise argparse.ArgumentTypeError("give NAME=COMMAND, with {port} in the command")
    return name, command


def _parse() -> argparse.Namespace:
    listing = "".join(f"  {name:<11} {(measure.__doc__ or '').splitlines()[0]}\n"
                      for name, measure in MEASUREMENTS.items())
    parser = argparse.ArgumentParser(
        prog="tests/bench/run", description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=f"measurements:\n{listing}  all         All of them.\n"
               "  none        Only draw the --chart of what the --json file has.")
    add = parser.add_argument
    add("names", nargs="+", choices=[*MEASUREMENTS, "all", "none"], metavar="MEASUREMENT")
    add("--keys", type=int, default=1_000_000, help="default %(default)s")
    add("--seconds", type=float, default=3, help="of each run; default %(default)s")
    add("--runs", type=int, default=5, help="default %(default)s")
    add("--rate", type=int, default=50_000, help="for latency; default %(default)s a second")
    add("--peer", type=_peer, action="append", default=[], metavar="NAME=COMMAND",
        help="another RESP server, such as 'Valkey=valkey-server --bind {host} --port {port}'")
    add("--trace", type=Path, action="append", default=[],
        help="big-endian 32-bit keys, in xz or plain")
    add("--json", type=Path, help="keeps the figures, beside those of other measurements in it")
    add("--chart", type=Path, help="writes an SVG of the headline ratios")
    arguments = parser.parse_args()
    if "traces" in arguments.names and not arguments.trace:
        parser.error("traces needs a --trace")
    if arguments.keys < 1000 or arguments.runs < 1 or arguments.seconds <= 0 or arguments.rate < 5:
        parser.error("it takes at least 1000 keys, one run, some time and a rate of 5")
    return arguments


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), "CPU")
    return f"{model}, {len(os.sched_getaffinity(0))} cores, Linux {os.uname().release}"


def main() -> None:
    arguments = _parse()
    setting = Setting(arguments.keys, arguments.seconds, arguments.runs, arguments.rate,
                      dict(arguments.peer), arguments.trace)
    kept = json.loads(arguments.json.read_text()) if arguments.json and arguments.json.exists() \
        else {}
    for name, measure in MEASUREMENTS.items():
        if name not in arguments.names and "all" not in arguments.names:
            continue
        print(f"== {name}", flush=True)
        kept[name] = {"command": sys.argv[1:], "machine": _machine(), "figures": []}
        for figure in measure(setting):
            print(figure, flush=True)
            kept[name]["figures"].append(dataclasses.asdict(figure))
        if name == "traces" and any(t.name.startswith(memory.CREDITED) for t in setting.traces):
            kept[name]["credit"] = memory.TRACE_CREDIT
            print(memory.TRACE_CREDIT)
        if arguments.json:
            arguments.json.write_text(json.dumps(kept, indent=1) + "\n")
    if arguments.chart:
        arguments.chart.write_text(chart.draw(
            Figure(**figure) for name in ("mix-speed", "single", "cluster", "values")
            if name in kept for figure in kept[name]["figures"]))


if __name__ == "__main__":
    try:
        main()
    except (RuntimeError, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
