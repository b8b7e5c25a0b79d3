"""The container and Kubernetes files, as far as they can be checked with no engine to run them."""

import json
import re

import yaml
from harness import ROOT, program, run, wait_until
from harness.manifest import documents, pod_environment

DOCKERFILE = (ROOT / "deploy/container/Dockerfile").read_text()
COMPOSE = yaml.safe_load((ROOT / "deploy/container/compose.yaml").read_text())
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
    unit = (ROOT / "deploy/systemd/ringcache.service").read_text()
    assert int(re.search(r"TimeoutStopSec=(\d+)", unit)[1]) > leaving


def test_nodes_with_the_compose_files_options_form_a_healthy_cluster(network, make_cluster):
    hosts = {name: network.add_host() for name in COMPOSE["services"]}
    image_env = dict(re.findall(r"^ENV (\w+)=(\S+)", DOCKERFILE, re.MULTILINE))
    health_check = json.loads(re.search(r"CMD (\[.*\])", DOCKERFILE)[1])
    cluster = make_cluster(0, cluster=None)
    for name, service in COMPOSE["services"].items():
        host = hosts[name]
        host.replace_file("/etc/hosts", "".join(f"{h.address} {n}\n" for n, h in hosts.items()))
        assert host.run(*health_check, check=False).returncode == 1
        env = {key: re.sub(r"\$\{.*\}", SECRET, value)
               for key, value in service["environment"].items()}
        assert service["command"] == ["--name", name]
        cluster.add(name, namespace=host, env=image_env | env, bind=None, port=None, join=None)
    cluster.wait_settled()
    for host in hosts.values():
        wait_until(lambda: host.run(*health_check))
