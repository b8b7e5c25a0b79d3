"""libringcache against real nodes: its calls, its routing, failures, passwords and TLS."""

import random
import re
import threading

import pytest
from harness import BUILD, ROOT, SANITIZED, program, run, wait_until
from harness.certificates import context_of
from harness.library_driver import DELETE, GET, INCREMENT, SET, TOUCH, Library, Op
from harness.native_client import pb

pytestmark = pytest.mark.asan
NODE_OPTIONS = {"max_value": "1mb"}  # so that a value over the limit is small
OK, MISS = pb.STATUS_OK, pb.STATUS_MISS


@pytest.fixture
def library(cluster):
    with Library(cluster[0].address) as made:
        yield made


def test_one_key_at_a_time(cluster, library):
    assert library.call("get", b"k\0") == [b""] and library.status == MISS
    assert library.status_of("set", b"k\0", b"4\0 1", 0) == OK
    assert library.call("get", b"k\0") == [b"4\0 1\0"]
    assert library.status_of("copy", b"k\0", b"twin") == OK
    assert cluster[1].command("GET", "twin") == b"4\0 1"
    assert library.status_of("increment", b"twin", 1) == pb.STATUS_NOT_A_NUMBER
    assert "integer" in library.error
    assert library.status_of("touch", b"twin", 900_000) == OK and library.error == ""
    assert cluster[1].command("PTTL", "twin") > 800_000
    assert [library.status_of("delete", b"twin") for _ in range(2)] == [OK, MISS]
    assert library.call("increment", b"twin", -3) == [-3]
    assert library.status_of("set", b"", b"", 0) == OK and library.call("get", b"") == [b"\0"]


def test_flags_and_conditions(library):
    stored, refused, got = library.run([Op(SET, b"c", b"a", 900_000, 2**32 - 1, condition=1),
                                        Op(SET, b"c", b"b", condition=1), Op(GET, b"c")])
    assert (library.status, refused.status) == (OK, pb.STATUS_EXISTS)
    assert (got.value, got.flags, got.version) == (b"a", 2**32 - 1, stored.version)
    assert got.ttl_ms > 800_000
    swap = Op(SET, b"c", b"b", condition=3, version=got.version)
    assert library.statuses([swap, swap, swap._replace(kind=DELETE), Op(TOUCH, b"none")]) == [
        OK, pb.STATUS_CONFLICT, pb.STATUS_CONFLICT, MISS]


def test_databases_flush_and_stats(cluster, library):
    library.call("set", b"db", b"0", 0)
    library.option("database", 5)
    assert library.statuses([Op(GET, b"db"), Op(SET, b"db")]) == [MISS, OK]
    assert library.status_of("flush", 0) == OK and library.status_of("get", b"db") == MISS
    assert cluster[0].command("GET", "db") == b"0"
    assert library.status_of("flush", 1) == OK and cluster[0].command("GET", "db") is None
    words = library.call("stats")
    stats = dict(zip(words[::2], words[1::2]))
    assert (stats[b"name"], stats[b"ring_members"]) == (b"n1", 3)


def check_large_pipeline(library):
    sizes = [0, 1, 16370, 16384, 32768, 65535, 65536, 262145, 1 << 20]
    values = {b"large:%d" % size: random.Random(size).randbytes(size) for size in sizes}
    results = library.run([Op(kind, key, value) for key, value in values.items()
                           for kind in (SET, GET)] + [Op(SET, b"over", bytes(3 << 20))])
    assert [result.value for result in results[1::2]] == list(values.values())
    assert [result.status for result in results] == [OK] * 2 * len(sizes) + [pb.STATUS_TOO_LARGE]


def test_large_values(library):
    check_large_pipeline(library)


def test_a_long_pipeline_goes_straight_to_the_owners_in_order(cluster, library):
    before = cluster.figures("forwarded_operations")
    results = library.run([Op(INCREMENT, b"n%d" % (at % 100), delta=1) for at in range(30_000)])
    assert [result.number for result in results] == [at // 100 + 1 for at in range(30_000)]
    assert cluster.figures("forwarded_operations") == before


def test_a_single_node_does_all_the_talking(cluster, library):
    library.option("single_node", 1)
    before = cluster.figures("misses")
    assert set(library.statuses([Op(GET, b"absent%d" % n) for n in range(100)])) == {MISS}
    assert [now - then for now, then in zip(cluster.figures("misses"), before)] == [100, 0, 0]


def test_counters_stay_exact_through_a_kill_and_a_return(make_cluster):
    cluster = make_cluster(3)
    keys = [b"count%d" % number for number in range(200)]
    sure, doubtful = dict.fromkeys(keys, 0), dict.fromkeys(keys, 0)
    with Library(cluster[0].address) as library:
        def count():
            for key, result in zip(keys, library.run([Op(INCREMENT, k, delta=1) for k in keys])):
                assert result.status in (OK, pb.STATUS_OUTCOME_UNKNOWN), library.error
                (sure if result.status == OK else doubtful)[key] += 1
                assert result.status or 0 <= result.number - sure[key] <= doubtful[key]
            return library.status == OK
        assert count()
        killer = threading.Thread(target=cluster[0].kill)
        killer.start()
        count()
        while killer.is_alive():
            count()
        cluster.wait_settled()
        assert count() and max(doubtful.values()) <= 2

        cluster[0].start()
        cluster.add()
        cluster.wait_settled()

        def goes_straight():
            before = cluster.figures("forwarded_operations")
            assert set(library.statuses([Op(GET, key) for key in keys])) == {OK}
            return cluster.figures("forwarded_operations") == before
        wait_until(goes_straight)
        assert count()


def test_reads_wait_out_a_paused_owner(make_cluster):
    cluster = make_cluster(3)
    key = cluster.key_owned_by(cluster[1]).encode()
    with Library(cluster[0].address, connect_timeout_ms=2000) as library:
        assert library.status_of("set", key, b"kept", 0) == OK
        cluster[1].pause()
        assert library.call("get", key) == [b"kept\0"], library.error


@pytest.fixture(scope="module")
def guarded(make_module_cluster, pki):
    context = context_of(pki, "client")
    return make_module_cluster(2, host="127.0.0.1", password="secret", tls_cert=pki / "first.crt",
                               tls_key=pki / "first.key", tls_ca=pki / "ca.crt",
                               tls_context=context, **NODE_OPTIONS)


def credentials(pki, **changes):
    chosen = {"ca": "ca.crt", "cert": "client.crt", "key": "client.key", "password": "secret",
              **changes}
    return {name: pki / value if name in ("ca", "cert", "key") else value
            for name, value in chosen.items() if value}


@pytest.mark.parametrize("host, name", [("localhost", None), ("127.0.0.1", "cache.test")])
def test_tls_reaches_every_owner(guarded, pki, host, name):
    before = guarded.figures("forwarded_operations")
    with Library(f"{host}:{guarded[0].port}", **credentials(pki, server_name=name)) as library:
        check_large_pipeline(library)
    assert guarded.figures("forwarded_operations") == before


@pytest.mark.parametrize("host, changes, status, cause", [
    ("127.0.0.1", {}, "UNAVAILABLE", "certificate is not for 127.0.0.1"),
    ("localhost", {"server_name": "other.test"}, "UNAVAILABLE", "is not for other.test"),
    ("localhost", {"ca": "outsider.crt"}, "UNAVAILABLE", "certificate"),
    ("localhost", {"ca": None}, "UNAVAILABLE", "certificate"),
    ("localhost", {"cert": None, "key": None}, "UNAVAILABLE", "certificate"),
    ("localhost", {"key": "first.key"}, "BAD_REQUEST", "first.key"),
    ("localhost", {"ca": None, "cert": None, "key": None}, "REFUSED", "TLS"),
    ("localhost", {"password": None}, "AUTH_REQUIRED", "password"),
    ("localhost", {"password": "guess"}, "AUTH_FAILED", "wrong password"),
])
def test_wrong_credentials_write_nothing(guarded, pki, host, changes, status, cause):
    with Library(f"{host}:{guarded[0].port}", **credentials(pki, **changes)) as library:
        library.call("set", b"guarded", b"v", 0)
        assert pb.Status.Name(library.status) == f"STATUS_{status}" and cause in library.error
    assert guarded[0].command("GET", "guarded") is None


def test_tls_to_a_plain_node_says_so(cluster):
    with Library(cluster[0].address, tls=1) as library:
        assert library.status_of("ping") == pb.STATUS_UNAVAILABLE and "TLS" in library.error


def test_ringctl_speaks_tls_to_every_member(guarded, pki):
    done = run(program("ringctl"), "status", "--server", f"localhost:{guarded[0].port}",
               "--tls-ca=ca.crt", "--tls-cert=client.crt", "--tls-key=client.key", cwd=pki,
               env={"RINGCACHE_PASSWORD": "secret"}, check=True)
    assert done.stdout.splitlines()[0].endswith(", settled")


@pytest.mark.skipif(SANITIZED, reason="a sanitizer adds symbols, and needs its runtime")
def test_only_the_header_is_exported_and_the_manuals_example_runs(cluster, tmp_path):
    header = (ROOT / "common/client/ringcache.h").read_text()
    declared = set(re.findall(r"^RINGCACHE_API [^(]*?(\w+)\(", header, re.M))
    for flag, name in ("-D", "libringcache.so"), ("-g", "libringcache.a"):
        symbols = run("nm", flag, "--defined-only", BUILD / "lib" / name, check=True).stdout
        assert set(re.findall(r"^\w+ \w (\S+)", symbols, re.M)) == declared

    page = (ROOT / "docs/library.md").read_text()
    (tmp_path / "hello.c").write_text(re.search(r"```c\n(.*?)```", page, re.S)[1])
    run("cc", "-std=c99", "-Wall", "-Wpedantic", "-Werror", f"-I{ROOT}/common/client", "hello.c",
        BUILD / "lib/libringcache.a", "-lprotobuf-c", "-lssl", "-lcrypto", cwd=tmp_path, check=True)
    assert run(tmp_path / "a.out", cluster[0].address, check=True).stdout == "hello\n"
