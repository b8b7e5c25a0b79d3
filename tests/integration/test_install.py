"""What a new user gets: the .deb, `cmake --install`, and the README followed in a fresh clone."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest
from harness import BUILD, ROOT, PortLease, Process, run, wait_until

PROGRAM = r"""
#include <ringcache.h>
#include <stdio.h>

int main(int argc, char **argv) {
    struct ringcache *client = ringcache_new(argv[argc - 1]);
    const char *value = "nothing";
    ringcache_get(client, "greeting", 8, &value, NULL);
    puts(value);
    ringcache_free(client);
}
"""


def wait_ready(process):
    def ready():
        if process.poll() is not None:
            raise RuntimeError(process.log())
        return re.search(r'^ready$|"event":"ready".*\n', process.log(), re.MULTILINE)
    wait_until(ready, "the cluster to be ready", timeout=1200)


def use_installation(prefix, folder):
    """Runs a cluster from `prefix`, and reads from it with C programs built against `prefix`."""
    libraries = next(prefix.rglob("libringcache.so")).parent
    env = {"PKG_CONFIG_PATH": str(libraries / "pkgconfig"), "LD_LIBRARY_PATH": str(libraries)}
    flags = run("pkg-config", "--cflags", "--libs", "ringcache", env=env, check=True).stdout
    static = run("pkg-config", "--cflags", "--libs", "--static", "ringcache", env=env).stdout
    (folder / "hello.c").write_text(PROGRAM)
    for name, words in (("shared", flags), ("static", static.replace("-lringcache",
                                                                     "-l:libringcache.a"))):
        run("cc", "-Wall", "-Werror", "hello.c", "-o", name, *words.split(), cwd=folder, check=True)

    ringctl = prefix / "bin/ringctl"
    with PortLease(3) as lease, Process([ringctl, "--json", "up", "--port", lease.port],
                                        folder / "up.log", cwd=folder) as up:
        wait_ready(up)
        first, _, last = json.loads(up.log())["nodes"]
        assert Path(f"/proc/{first['pid']}/exe").resolve() == prefix / "bin/ringcached"
        run(ringctl, "--server", first["address"], "set", "greeting", "hello", check=True)
        assert run(folder / "shared", last["address"], env=env).stdout == "hello\n"
        assert run(folder / "static", last["address"]).stdout == "hello\n"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """The .deb unpacked, which changes nothing on this machine."""
    folder = tmp_path_factory.mktemp("package")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder, check=True, timeout=600)
    [deb] = folder.glob("ringcache_*.deb")
    run("dpkg-deb", "--raw-extract", deb, folder / "root", check=True)
    return folder / "root"


def test_the_package_has_everything(package):
    for path in ("etc/ringcache/ringcache.conf", "usr/share/ringcache/proto/client.proto",
                 "usr/share/ringcache/alerts.yml", "usr/lib/sysusers.d/ringcache.conf",
                 "usr/share/doc/ringcache/docs/operating.md"):
        assert (package / path).is_file(), path
    control = (package / "DEBIAN/control").read_text()
    assert re.search(r"^Package: ringcache$", control, re.MULTILINE)
    assert re.search(r"^Depends: .*libevent", control, re.MULTILINE)
    assert (package / "DEBIAN/conffiles").read_text() == "/etc/ringcache/ringcache.conf\n"
    for page in ("man8/ringcached.8", "man1/ringctl.1"):
        done = run("groff", "-man", "-ww", "-z", package / "usr/share/man" / page)
        assert (done.returncode, done.stderr) == (0, "")


def test_a_cluster_and_a_c_program_run_from_the_package(package, tmp_path):
    use_installation(package / "usr", tmp_path)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(package, tmp_path):
    unit = (package / "usr/lib/systemd/system/ringcache.service").read_text()
    path = tmp_path / "ringcache.service"
    path.write_text(unit.replace("ExecStart=", f"ExecStart={package}/usr/bin/"))
    done = run("systemd-analyze", "verify", "--man=no", path)
    assert done.returncode == 0 and "ringcache.service" not in done.stderr, done.stderr
    # The threshold is in tenths of systemd's score, where 10 is wholly exposed.
    run("systemd-analyze", "security", "--offline=yes", "--threshold=15", path, check=True)


def test_only_a_purge_removes_the_saved_keys(package, network):
    host = network.switch
    for folder in ("/var/lib", "/run"):  # so that the script meets neither real files nor systemd
        host.run("mount", "-t", "tmpfs", "none", folder)
    host.run("install", "-D", "/dev/null", "/var/lib/ringcache/save")
    for action, left in (("upgrade", "ringcache\n"), ("purge", "")):
        host.run(package / "DEBIAN/postrm", action)
        assert host.run("ls", "/var/lib").stdout == left


@pytest.mark.slow
def test_the_readme_works_in_a_fresh_clone(network, tmp_path):
    clone, host = tmp_path / "a clone", network.switch  # where the default ports are free
    run("git", "clone", "--quiet", f"file://{ROOT}", clone, check=True)
    first, second = re.findall(r"```sh\n(.*?)```", (clone / "README.md").read_text(), re.DOTALL)[:2]
    assert first.startswith("./deploy/quickstart ")
    # Outside the namespace, which has no way to a package mirror.
    run(clone / "deploy/install-packages", "build", check=True, timeout=1200)
    with Process([*host.prefix, clone / "deploy/quickstart"], tmp_path / "log") as quickstart:
        wait_ready(quickstart)
        assert "get greeting\nhello\n" in quickstart.log()
        assert "http://127.0.0.1:7700/" in quickstart.log()
        output = host.run("sh", "-ec", f'cd "$0"\n{second}', clone).stdout
        assert "\nhello\n" in output and re.search(r"node3 .*left", output)
        quickstart.signal(signal.SIGINT)
        assert quickstart.wait() == 0
    assert host.run("ss", "--no-header", "--listening", "--tcp").stdout == ""

    run("cmake", "--install", clone / "build-release", "--prefix", tmp_path / "usr", check=True)
    shutil.rmtree(clone)
    use_installation(tmp_path / "usr", tmp_path)
