"""The options that the Kubernetes manifest gives a node, so that tests can run real ones so."""

import re
from pathlib import Path
from typing import Any

import yaml
from harness.paths import ROOT


def documents(name: str) -> list[Any]:
    return list(yaml.safe_load_all((ROOT / "deploy/kubernetes" / name).read_text()))


def pod_environment(name: str, address: str, secrets: Path) -> dict[str, str]:
    """A pod's environment in the namespace "default", with its Secret mounted at `secrets`."""
    container = documents("statefulset.yaml")[0]["spec"]["template"]["spec"]["containers"][0]
    fields = {"metadata.name": name, "metadata.namespace": "default", "status.podIP": address}
    environment: dict[str, str] = {}
    for entry in container["env"]:
        value = entry.get("value") or fields[entry["valueFrom"]["fieldRef"]["fieldPath"]]
        value = re.sub(r"\$\((\w+)\)", lambda match: environment[match[1]], value)
        environment[entry["name"]] = value.replace(container["volumeMounts"][0]["mountPath"],
                                                   str(secrets))
    return environment
