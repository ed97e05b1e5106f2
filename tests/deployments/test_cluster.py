"""The Kubernetes examples, applied as the manual says to a cluster of one node."""

import base64
import json
import shutil
import time
from contextlib import closing, suppress

import pytest
import yaml
from engines import images
from engines.cluster import Cluster, get, kubectl, pods, service_url, wait_for_rollout
from engines.commands import PATIENCE, printed, shell
from engines.podman import podman
from engines.traffic import Traffic

from harness import ROOT, Client, basic, eventually
from harness.hub import KEDA_QUERY
from harness.load import assert_echoes

EXAMPLES = ROOT / "conf/kubernetes"
[NAMED] = yaml.safe_load((EXAMPLES / "kustomization.yaml").read_text())["images"]
IMAGE = f"{NAMED['newName']}:{NAMED['newTag']}"
POOL = "docker.io/selenwright/hub:stand-in"


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    directory = tmp_path_factory.mktemp("k8s")
    with closing(Cluster(directory)) as cluster:
        cluster.wait_until_ready()
        podman("tag", images.gridlane("router"), IMAGE)
        cluster.load(IMAGE)
        cluster.load(images.stand_in_pool(POOL))
        yield cluster
    shutil.rmtree(directory / "containerd", ignore_errors=True)


@pytest.fixture
def cluster(running_cluster):
    yield running_cluster
    print(running_cluster.describe())
    for namespace in "default", "selenium":
        kubectl("delete", "deployments,jobs", "--all", f"--namespace={namespace}")
        kubectl("delete", "pods", "--all", f"--namespace={namespace}", "--grace-period=1", "--wait=false")


@pytest.fixture
def examples(tmp_path):
    """A copy, to edit as a user would."""
    return shutil.copytree(EXAMPLES, tmp_path / "conf/kubernetes")


def edit(path, *replacements):
    text = path.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def callers(name, namespace="default"):
    """The user `ci`, the admin and the secret's values, once the service answers."""
    wait_for_rollout(name, namespace)
    data = get("secret", name, f"--namespace={namespace}")["data"]
    secret = {key: base64.b64decode(value).decode() for key, value in data.items()}
    guest = Client(service_url(name, namespace))

    def answers():
        with suppress(OSError):
            return Client(guest.url, timeout=1).get("/ping")

    eventually(answers, "the service", PATIENCE)
    ci = guest.with_headers(basic("ci", secret["GRIDLANE_CI_PASSWORD"]))
    return ci, guest.with_headers({"X-Gridlane-Admin-Token": secret["GRIDLANE_ADMIN_TOKEN"]}), secret


def test_the_replicas_roll_under_load(cluster, examples, tmp_path, report):
    redis = images.with_packages("redis-server") + '\nENTRYPOINT ["redis-server"]'
    cluster.load(images.build("docker.io/library/redis:7-bookworm", redis))
    kubectl("create", "deployment", "selenium-hub", f"--image={POOL}")
    kubectl("expose", "deployment", "selenium-hub", "--port=4444")
    wait_for_rollout("selenium-hub")
    # A pool that has Playwright too, for the tunnels.
    both = '["webdriver", "playwright"]'
    edit(examples / "router.json", ('"selenium-grid"', '"selenwright"'), ('["webdriver"]', both))
    shell(printed("kubectl apply -k"), tmp_path)
    wait_for_rollout("gridlane-redis")
    ci, _, _ = callers("gridlane")
    eventually(lambda: all(ci.get("/status").value["ready"] for _ in range(20)), "each replica to have the pool")
    session = ci.open_session()
    eventually(lambda: {ci.active_sessions() for _ in range(30)} == {1}, "the replicas to share their counts")
    old, (tunnel, _) = pods("gridlane"), ci.playwright()

    with Traffic(ci, long_tunnels=0) as traffic:
        edit(examples / "router.json", ('"quota": { "max_sessions": 50 }', '"quota": { "max_sessions": 40 }'))
        began = time.monotonic()
        kubectl("apply", "-k", examples)
        wait_for_rollout("gridlane")
        eventually(lambda: len(pods("gridlane") & old) <= 1, "the old pods with no tunnel to exit", PATIENCE)
        [held] = pods("gridlane") & old
        eventually(lambda: "gracefully stopping" in kubectl("logs", held), "the last one to get its signal", PATIENCE)
        assert_echoes(tunnel)
        tunnel.close()
        eventually(lambda: not pods("gridlane") & old, "the last old pod to exit", PATIENCE)
        report(f"rolled in {time.monotonic() - began:.0f} s")

        kubectl("delete", "pods", "--selector=app=gridlane-redis")
        wait_for_rollout("gridlane-redis")
        traffic.flow()

    report(traffic)
    assert traffic.lost == []
    assert (len(pods("gridlane")), ci.command(session).status) == (3, 200)
    assert ci.get("/quota").json["users"][0]["quota"]["max_sessions"] == 40
    eventually(lambda: {ci.active_sessions() for _ in range(30)} == {1}, "the replicas to refill Redis", PATIENCE)


def open_definition(kind):
    """For one of KEDA's kinds, which takes any fields."""
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    spec = {"group": "keda.sh", "scope": "Namespaced", "names": {"kind": kind, "plural": plural}}
    spec["versions"] = [{"name": "v1alpha1", "served": True, "storage": True, "schema": schema}]
    head = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition"}
    return head | {"metadata": {"name": f"{plural}.keda.sh"}, "spec": spec}


def test_the_hub_shows_keda_a_waiting_create(cluster, examples, tmp_path):
    for kind in "ScaledJob", "TriggerAuthentication":
        kubectl("apply", "-f", "-", stdin=json.dumps(open_definition(kind)))
    kubectl("wait", "crd", "--all", "--for=condition=Established")
    edit(examples / "hub.yaml", (NAMED["newName"], IMAGE))
    shell(printed("kubectl apply -f conf/kubernetes/hub.yaml"), tmp_path)
    ci, _, secret = callers("gridlane-hub", "selenium")
    keda = ci.with_headers(basic(secret["KEDA_USERNAME"], secret["KEDA_PASSWORD"]))

    def queue():
        return keda.post("/graphql", {"query": KEDA_QUERY}).json["data"]["sessionsInfo"]["sessionQueueRequests"]

    with ci.begin_create({"platformName": "linux"}):
        [waiting] = eventually(queue, "the create to wait")

    assert json.loads(waiting)["browserName"] == "chrome"
    spec = get("scaledjob", "selenium-node-chrome", "--namespace=selenium")["spec"]["jobTargetRef"]
    job = {"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "node"}, "spec": spec}
    kubectl("create", "--namespace=selenium", "--dry-run=server", "--validate=strict", "-f", "-", stdin=json.dumps(job))


def test_the_router_follows_the_pods_of_a_headless_service(cluster, examples, tmp_path):
    edit(examples / "headless.yaml", (NAMED["newName"], IMAGE))
    shell(printed("kubectl apply -f conf/kubernetes/headless.yaml"), tmp_path)
    # The stand-in needs no Docker engine, and a test cannot wait ten minutes for a pod to go.
    container = {"name": "selenwright", "image": POOL, "lifecycle": {"preStop": {"sleep": {"seconds": 60}}}}
    patch = {"spec": {"template": {"spec": {"initContainers": None, "containers": [container]}}}}
    kubectl("patch", "deployment", "selenwright", "--patch", json.dumps(patch))
    wait_for_rollout("selenwright")
    ci, admin, _ = callers("gridlane-dns")

    def pools(draining):
        listed = admin.get("/admin/pools").json["pools"]
        return [pool["active_sessions"] for pool in listed if pool["draining"] == draining]

    shell(printed("kubectl scale deployment selenwright"))
    eventually(lambda: len(pools(draining=False)) == 5, "five pools", PATIENCE)
    sessions = [ci.open_session() for _ in range(25)]
    assert pools(draining=False) == [5] * 5

    kubectl("scale", "deployment", "selenwright", "--replicas=2")
    eventually(lambda: pools(draining=True) == [5] * 3, "three pools to leave", PATIENCE)
    assert {reply.status for each in sessions for reply in (ci.command(each), ci.quit(each))} == {200}
    eventually(lambda: pools(draining=True) == [], "those to be forgotten", PATIENCE)
    assert ci.create().status == 200
