"""deploy/install-packages, which the quickstart runs, on systems other than Debian 12."""

import shutil

import pytest
from harness import ROOT, run


@pytest.fixture
def script(tmp_path):
    (tmp_path / "packages.txt").write_text(
        "build bash\nbuild offered\nbuild lacking\ntest unasked\n")
    return shutil.copy(ROOT / "deploy/install-packages", tmp_path)


def private_apt(folder):
    """The environment of an apt that offers two packages, and whose dpkg only notes its calls."""
    for name in ("repository", "lists/partial", "archives/partial", "empty"):
        (folder / name).mkdir(parents=True)
    for name in ("offered", "unasked"):
        (folder / name / "DEBIAN").mkdir(parents=True)
        (folder / name / "DEBIAN/control").write_text(
            f"Package: {name}\nVersion: 1\nArchitecture: all\nMaintainer: a\nDescription: b\n")
        run("dpkg-deb", "--build", folder / name, folder / "repository", check=True)
    index = run("dpkg-scanpackages", ".", cwd=folder / "repository", check=True).stdout
    (folder / "repository/Packages").write_text(index)
    (folder / "sources.list").write_text(f"deb [trusted=yes] file:{folder}/repository ./\n")
    (folder / "status").touch()
    (folder / "dpkg").write_text(f'#!/bin/sh\necho "$@" >> {folder}/dpkg.log\n')
    (folder / "dpkg").chmod(0o755)
    places = {"Etc::parts": "empty", "Etc::sourceparts": "empty", "Etc::sourcelist": "sources.list",
              "State": "", "State::status": "status", "Cache": "", "Log": "", "Bin::dpkg": "dpkg"}
    (folder / "apt.conf").write_text('APT::Sandbox::User "root";\n' + "".join(
        f'Dir::{name} "{folder}/{place}";\n' for name, place in places.items()))
    return {"APT_CONFIG": str(folder / "apt.conf")}


def test_it_installs_what_apt_offers_and_names_the_rest(network, script, tmp_path):
    network.switch.replace_file("/etc/os-release", 'ID=ubuntu\nVERSION_ID="24.04"\n')
    done = network.switch.run(script, "build", env=private_apt(tmp_path))
    assert done.stdout == "Installing: offered\n"
    assert "equivalents of: lacking\n" in done.stderr
    calls = (tmp_path / "dpkg.log").read_text()
    assert "offered_1_all.deb" in calls and "unasked" not in calls


def test_a_system_without_apt_is_told_which_packages_it_lacks(script, tmp_path):
    (tmp_path / "bin").mkdir()
    for name in ("bash", "dirname", "readlink", "dpkg-query"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    done = run(script, "build", env={"PATH": str(tmp_path / "bin")}, check=True)
    assert done.stderr.endswith("equivalents of: offered lacking\n") and done.stdout == ""
