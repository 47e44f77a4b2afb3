"""The manifests fit Kubernetes' schemas, and each other."""

import copy

import kubernetes_validate
import pytest
import yaml
from support import DEPLOY

FOLDER = DEPLOY / "kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
FILES = KUSTOMIZATION["resources"]
RESOURCES = {
    f"{resource['kind']}/{resource['metadata']['name']}": resource
    for file in FILES
    for resource in yaml.safe_load_all((FOLDER / file).read_text())
}
PODS = {
    resource["metadata"]["name"]: resource["spec"]["template"]
    for resource in RESOURCES.values()
    if "template" in resource.get("spec", {})
}
POLICY = yaml.safe_load(RESOURCES["ConfigMap/a2a-gateway-policy"]["data"]["gateway.yaml"])


def specs(kind):
    return [resource["spec"] for resource in RESOURCES.values() if resource["kind"] == kind]


def selected(labels):
    return {name for name, pod in PODS.items() if labels.items() <= pod["metadata"]["labels"].items()}


def test_the_kustomization_lists_every_file():
    assert {*FILES, "kustomization.yaml"} == {path.name for path in FOLDER.iterdir()}


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_every_resource_fits_its_schema(version):
    for resource in RESOURCES.values():
        kubernetes_validate.validate(resource, version, strict=True)


def test_the_schemas_notice_a_misspelt_key():
    budget = copy.deepcopy(RESOURCES["PodDisruptionBudget/a2a-gateway"])
    budget["spec"]["maxUnavailible"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(budget, "1.37", strict=True)


def test_each_selector_finds_the_pods_of_the_same_name():
    for resource in RESOURCES.values():
        if selector := resource.get("spec", {}).get("selector"):
            assert selected(selector.get("matchLabels", selector)) == {resource["metadata"]["name"]}


@pytest.mark.parametrize("target", sorted(PODS.keys() - {"a2a-gateway"}))
def test_only_the_gateway_may_connect_to(target):
    policies = [
        policy
        for policy in specs("NetworkPolicy")
        if target in selected(policy["podSelector"].get("matchLabels", {}))
    ]
    # A rule without `from` admits everyone.
    rules = [rule for policy in policies for rule in policy.get("ingress", [])]
    peers = [peer for rule in rules for peer in rule.get("from") or [{}]]
    assert [list(peer) for peer in peers] == [["podSelector"]]
    assert selected(peers[0]["podSelector"]["matchLabels"]) == {"a2a-gateway"}


def test_the_policy_agrees_with_the_pods():
    pod = PODS["a2a-gateway"]["spec"]
    addresses = [POLICY["listeners"][0]["address"], POLICY["admin"]["address"]]
    assert addresses == [f"0.0.0.0:{port['containerPort']}" for port in pod["containers"][0]["ports"]]

    shutdown = sum(int(span.removesuffix("s")) for span in POLICY["shutdown"].values())
    assert shutdown < pod["terminationGracePeriodSeconds"]


@pytest.mark.parametrize("name", POLICY["agents"])
def test_an_agents_pods_are_discovered_through_a_headless_service(name):
    service = RESOURCES[f"Service/{name}"]["spec"]
    assert service["clusterIP"] == "None"
    # Otherwise a pod would get new tasks before it is ready, and while it stops.
    assert not service.get("publishNotReadyAddresses")

    # Pods are dialed directly, so the port is the container's.
    port = PODS[name]["spec"]["containers"][0]["ports"][0]["containerPort"]
    host = f"{name}.{KUSTOMIZATION['namespace']}.svc.cluster.local"
    assert POLICY["agents"][name]["endpoints"] == [f"http://{host}:{port}"]
    assert POLICY["agents"][name]["discover"] == "dns"


@pytest.mark.parametrize("name", POLICY["agents"])
def test_a_stopping_agent_has_time_for_its_tasks(name):
    pod = PODS[name]["spec"]
    pause = pod["containers"][0]["lifecycle"]["preStop"]["sleep"]["seconds"]
    assert 0 < pause < pod["terminationGracePeriodSeconds"]


def test_no_network_policy_keeps_the_gateway_from_dns_or_the_pods():
    for policy in specs("NetworkPolicy"):
        if "a2a-gateway" in selected(policy["podSelector"].get("matchLabels", {})):
            assert policy["policyTypes"] == ["Ingress"]
