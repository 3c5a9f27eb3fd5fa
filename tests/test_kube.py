"""`--kube`, with the operator's own code and schema, and local processes in place of its pods."""

import inspect
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import dask_kubernetes.operator
import jsonschema
import kubernetes_validate
import pytest
import xarray as xr
import yaml
from dask_kubernetes.operator.controller import controller
from helpers import call, run, spec_of, wait_until, write_spec
from pods import Node, is_healthy
from seaweed import KEY, PRIVATE, SECRET, free_ports

import gsgcloud
from gsgcloud.runtime import kube
from gsgcloud.runtime.memory import Demand

POLICY = Path(__file__).parents[1] / "deploy" / "operator-network-policy.yaml"


def deployments(manifest):
    """As the operator makes them."""
    name, spec = manifest["metadata"]["name"], manifest["spec"]
    labels = controller._get_labels(SimpleNamespace(**manifest["metadata"]))
    return [
        controller.build_scheduler_deployment_spec(name, spec["scheduler"]["spec"], {}, labels),
        controller.build_worker_deployment_spec(
            f"{name}-default", "science", name, "0", spec["worker"]["spec"], {}, labels
        ),
    ]


def closed(schema):
    """The API server would silently drop a key that the schema lacks."""
    if not isinstance(schema, dict):
        return schema
    extra = (
        {"additionalProperties": False}
        if schema.get("type") == "object" and "properties" in schema
        else {}
    )
    return extra | {key: closed(value) for key, value in schema.items()}


def test_the_manifest_meets_the_crd_and_its_deployments_meet_kubernetes():
    launcher = kube.Kube("image:1", "science", "keys", "writer", workers=7)
    manifest = launcher.manifest("gsgcloud-0", 100, Demand(2**31))
    crds = files("dask_kubernetes.operator") / "deployment/helm/dask-kubernetes-operator/crds"
    crd = yaml.load((crds / "daskcluster.yaml").read_text(), yaml.CSafeLoader)["spec"]
    (version,) = crd["versions"]
    assert manifest["apiVersion"] == f"{crd['group']}/{version['name']}"
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft7Validator(schema).validate(manifest["spec"])

    policy = yaml.safe_load(POLICY.read_text())
    for own in *deployments(manifest), policy:
        kubernetes_validate.validate(own, kubernetes_validate.latest_version(), strict=True)
    for own in deployments(manifest):
        labels = own["spec"]["template"]["metadata"]["labels"]
        assert policy["spec"]["podSelector"]["matchLabels"].items() <= labels.items()
    worker = manifest["spec"]["worker"]
    assert (worker["replicas"], worker["spec"]["serviceAccountName"]) == (7, "writer")
    assert int(worker["spec"]["containers"][0]["resources"]["limits"]["memory"]) > 2**32


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cluster has no workers yet")
def test_its_pods_make_a_store_and_are_removed(endpoint, options, tmp_path, monkeypatch):
    ports, running = dict(zip(kube._PORTS, free_ports(2), strict=True)), []
    real = inspect.signature(dask_kubernetes.operator.KubeCluster)

    class Operator(Node):
        def __init__(self, **settings):
            assert "kwargs" not in real.bind(**settings).arguments
            manifest = settings["custom_cluster_spec"]
            host = f"{manifest['metadata']['name']}-scheduler.science.svc.cluster.local"
            keys = {"keys": {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET}}
            super().__init__(tmp_path, [host, "0.0.0.0"], secrets=keys)
            self.scheduler_address = f"tcp://127.0.0.1:{ports['tcp-comm']}"
            text = yaml.safe_dump(deployments(manifest)).replace(":8786", f":{ports['tcp-comm']}")
            scheduler, worker = (own["spec"]["template"]["spec"] for own in yaml.safe_load(text))
            worker["containers"][0]["args"][-1] = "--health-port=0"  # the pods share an address
            running.extend(self.start(pod, pod["containers"][0]) for pod in (scheduler, worker))
            wait_until(lambda: is_healthy(scheduler["containers"][0]))

    monkeypatch.setattr(kube, "_PORTS", ports)
    monkeypatch.setattr(dask_kubernetes.operator, "KubeCluster", Operator)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    spec, url = spec_of([30, 20], realizations=3), f"s3://{PRIVATE}/kube.zarr"
    flags = ["--kube", "--kube-image", "image", "--kube-secret", "keys", "--endpoint-url", endpoint]
    call("generate", write_spec(tmp_path, spec), url, *flags)
    xr.testing.assert_equal(xr.open_zarr(url, storage_options=options), gsgcloud.simulate(spec))
    assert [own.poll() is None for own in running] == [False, False]


def test_without_a_kubeconfig_there_is_one_message(tmp_path, store):
    spec = write_spec(tmp_path, spec_of([3]))
    (line,) = run(
        "generate", spec, store, "--kube", "--kube-image", "a", expect=2
    ).stderr.splitlines()
    assert "cannot start a cluster" in line
    assert not store.exists()
