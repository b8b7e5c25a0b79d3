"""The container and Kubernetes files, as far as they can be checked with no engine to run them."""

import re
import shutil

import pytest
import yaml
from harness import ROOT, program, run, wait_until
from harness.manifest import documents, pod_environment

DOCKERFILE = (ROOT / "deploy/container/Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "deploy/container/compose.yaml").read_text())
UNIT = (ROOT / "deploy/systemd/ringcache.service").read_text()
HEALTH_CHECK = ROOT / "deploy/container/health-check"
SECRET = "s" * 32


def seconds(text):
    return int(text.removesuffix("s"))


def test_the_manifests_agree_with_each_other_and_the_server(tmp_path):
    [kustomization] = documents("kustomization.yaml")
    objects = {(each["kind"], each["metadata"]["name"]): each["spec"]
               for name in kustomization["resources"] for each in documents(name)}
    nodes = objects["StatefulSet", "ringcache"]
    pod, labels = nodes["template"]["spec"], nodes["template"]["metadata"]["labels"]
    [container] = pod["containers"]
    [secret] = kustomization["secretGenerator"]
    assert pod["volumes"][0]["secret"]["secretName"] == secret["name"]
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE
    for spec in objects.values():
        assert spec["selector"].get("matchLabels", spec["selector"]) == labels
    peers = objects["Service", nodes["serviceName"]]
    assert (peers["clusterIP"], peers["publishNotReadyAddresses"]) == ("None", True)

    for name in secret["files"]:
        (tmp_path / name).write_text(SECRET)
    env = pod_environment("ringcache-0", "127.0.0.9", tmp_path)
    lines = run(program("ringcached"), "--check-config", env=env, check=True).stdout.splitlines()
    options = dict(line.split(" = ") for line in lines[1:])
    assert options["join"] == f"{nodes['serviceName']}.default.svc"
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert ports == {name: int(options[option]) for name, option in {
        "client": "port", "peer": "peer-port", "gossip": "peer-port",
        "memcached": "memcached-port", "http": "http-port"}.items()}
    for port in peers["ports"] + objects["Service", "ringcache"]["ports"]:
        assert ports[port["targetPort"]] == port["port"]

    leaving = seconds(options["drain-timeout"]) + seconds(options["request-timeout"])
    pause = int(container["lifecycle"]["preStop"]["exec"]["command"][1])
    assert pod["terminationGracePeriodSeconds"] > pause + leaving
    assert seconds(COMPOSE["x-node"]["stop_grace_period"]) > leaving
    assert int(re.search(r"TimeoutStopSec=(\d+)", UNIT)[1]) > leaving


def test_nodes_with_the_compose_files_options_form_a_healthy_cluster(network, make_cluster):
    hosts = {name: network.add_host() for name in COMPOSE["services"]}
    image_env = dict(re.findall(r"^ENV (\w+)=(\S+)", DOCKERFILE, re.MULTILINE))
    assert f'CMD ["{HEALTH_CHECK.name}"]' in DOCKERFILE
    cluster = make_cluster(0, cluster=None)
    for name, service in COMPOSE["services"].items():
        host = hosts[name]
        host.replace_file("/etc/hosts", "".join(f"{h.address} {n}\n" for n, h in hosts.items()))
        assert host.run(HEALTH_CHECK, check=False).returncode == 1
        env = {key: re.sub(r"\$\{.*\}", SECRET, value)
               for key, value in service["environment"].items()}
        assert service["command"] == ["--name", name]
        cluster.add(name, namespace=host, env=image_env | env, bind=None, port=None, join=None)
    cluster.wait_settled()
    for host in hosts.values():
        wait_until(lambda: host.run(HEALTH_CHECK))


def test_the_images_health_check_follows_readiness_over_tls(make_cluster, pki):
    cluster = make_cluster(0, host="127.0.0.1", quorum=2, http_tls=True, tls_ca=pki / "ca.crt",
                           tls_cert=pki / "first.crt", tls_key=pki / "first.key")
    env = {"RINGCACHE_HTTP_PORT": str(cluster.add().http_port)}
    assert run(HEALTH_CHECK, env=env).returncode == 1
    cluster.add()
    wait_until(lambda: run(HEALTH_CHECK, env=env).returncode == 0, "the health check to pass")


def uncommented(path, setting):
    text, count = re.subn(f"#(?={setting})", "", (ROOT / "deploy" / path).read_text())
    assert count == 1
    return text


def test_one_line_gives_the_service_a_state_directory_that_it_can_write(tmp_path):
    (tmp_path / "conf").write_text(uncommented("ringcache.conf", "state-dir"))
    done = run(program("ringcached"), "--check-config", "--config", tmp_path / "conf", check=True)
    unit = dict(re.findall(r"^(\w+)=(.*)", UNIT, re.MULTILINE))
    assert f"\nstate-dir = /var/lib/{unit['StateDirectory']}\n" in done.stdout
    assert unit["StateDirectoryMode"] == "0700"


def test_one_line_gives_each_container_a_state_directory_of_its_own():
    compose = yaml.safe_load(uncommented("container/compose.yaml", "RINGCACHE_STATE_DIR"))
    for name, service in compose["services"].items():
        directory = service["environment"]["RINGCACHE_STATE_DIR"]
        assert service["volumes"] == [f"{name}:{directory}"] and name in compose["volumes"]
        assert f"-o ringcache -g ringcache {directory}\n" in DOCKERFILE


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kubectl is not installed")
def test_one_line_gives_each_pod_a_volume(tmp_path):
    folder = shutil.copytree(ROOT / "deploy/kubernetes", tmp_path / "kubernetes")
    (folder / "kustomization.yaml").write_text(
        uncommented("kubernetes/kustomization.yaml", "components"))
    for name in ("password", "cluster-key"):
        (folder / name).write_text(SECRET)
    built = yaml.safe_load_all(run("kubectl", "kustomize", folder, check=True).stdout)
    [nodes] = [each["spec"] for each in built if each["kind"] == "StatefulSet"]
    pod = nodes["template"]["spec"]
    [container], [claim] = pod["containers"], nodes["volumeClaimTemplates"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert mounts.keys() == {"secrets", claim["metadata"]["name"]}
    env = {entry["name"]: entry.get("value") for entry in container["env"]}
    assert env.keys() == {*pod_environment("a", "b", tmp_path), "RINGCACHE_STATE_DIR"}
    assert env["RINGCACHE_STATE_DIR"].rpartition("/")[0] == mounts[claim["metadata"]["name"]]
    # Kubernetes expands $(NAME) only from the entries before.
    assert list(env).index("POD_NAMESPACE") < list(env).index("RINGCACHE_JOIN")
    assert pod["securityContext"]["fsGroup"] == pod["securityContext"]["runAsGroup"]
    assert nodes["podManagementPolicy"] == "Parallel"
