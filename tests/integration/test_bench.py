"""The benchmarks still run, at a tiny scale, and their load generator notices a wrong value."""

import json
import random
import struct

from harness import BUILD, ROOT, program, run


def test_measurements_give_figures_and_a_chart(tmp_path):
    draw = random.Random(1)
    trace, figures, chart = tmp_path / "trace", tmp_path / "figures.json", tmp_path / "chart.svg"
    trace.write_bytes(b"".join(struct.pack(">I", draw.randrange(50)) for _ in range(1000)))
    names = ["single", "protocols", "workers", "traces", "collections", "scripts", "small",
             "messages"]
    run(ROOT / "tests/bench/run", *names, "--keys=1000", "--seconds=0.05", "--runs=1",
        f"--trace={trace}", f"--json={figures}", f"--chart={chart}",
        env={"RINGCACHE_BUILD": str(BUILD)}, check=True, timeout=300)
    kept = json.loads(figures.read_text())
    assert list(kept) == names and all(kept[name]["figures"] for name in names)
    assert all(figure["value"] > 0 for name in ("single", "protocols", "traces")
               for figure in kept[name]["figures"])
    assert [figure["value"] for figure in kept["traces"]["figures"]] == [0.05, 0.05, 1] * 2
    assert "vs Redis" in chart.read_text()


def test_a_wrong_value_fails_the_load_in_every_protocol(make_cluster):
    node = make_cluster(1, host="127.0.0.1")[0]
    node.command("SET", "key:000000000000", "x" * 100)
    for protocol, port in (("resp", node.port), ("native", node.port),
                           ("meta", node.memcached_port), ("multiget", node.memcached_port)):
        done = run(program("bench_load"), f"--port={port}", f"--protocol={protocol}", "--keys=1",
                   "--get-percent=100", "--requests=1", text=False)
        assert done.returncode == 1 and b"wrong reply" in done.stderr
