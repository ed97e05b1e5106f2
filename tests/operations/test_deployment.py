"""The Docker, Compose and Kubernetes files, as far as they can be checked without an engine."""

import json
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from harness import ROOT, run_gridlane

COMPOSE = ROOT / "conf/compose"
KUBERNETES = ROOT / "conf/kubernetes"
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def instruction(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)[-1]


def read_json(path):
    return json.loads(path.read_text())


def flag_values(arguments):
    return dict(argument.split("=", 1) for argument in arguments)


def seconds(duration):
    return int(duration.removesuffix("s"))


def validate(tool, *arguments):
    result = subprocess.run([Path(sys.executable).with_name(tool), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def assert_binary_accepts(arguments, env, mounted_at, directory):
    result = run_gridlane("-check", *(argument.replace(mounted_at, str(directory)) for argument in arguments), env=env)
    assert result.returncode == 0, result.stderr
    # The harness sets some of these variables by itself.
    assert set(re.findall(r'"env:(\w+)"', (directory / "router.json").read_text())) <= set(env)


def test_the_image_runs_the_built_binary_unprivileged():
    installed = instruction("COPY").split()[-1]
    rust_version = re.search(r'rust-version = "(.*)"', (ROOT / "Cargo.toml").read_text())[1]

    assert DOCKERFILE.startswith(f"FROM rust:{rust_version}-")
    assert json.loads(instruction("ENTRYPOINT")) == [installed]
    assert (instruction("USER"), instruction("EXPOSE")) == ("65532:65532", "4444 9090")


def test_the_health_check_follows_the_router(router):
    binary, *arguments = json.loads(instruction("HEALTHCHECK").partition(" CMD ")[2])
    assert [binary] == json.loads(instruction("ENTRYPOINT"))

    assert run_gridlane(*arguments, "-listen", router.address()).returncode == 0
    router.stop()
    assert run_gridlane(*arguments, "-listen", router.address()).returncode == 1


def test_the_build_context_holds_every_embedded_file():
    ignored = {ROOT / line for line in (ROOT / ".dockerignore").read_text().split()}
    embedded = [
        (source.parent / path).resolve()
        for source in (ROOT / "src").rglob("*.rs")
        for path in re.findall(
            r'include_(?:str|bytes)!\((?:concat!\()?"(.*?)"', source.read_text().split("cfg(test)")[0]
        )
    ]

    assert embedded
    assert [path for path in embedded if ignored & set(path.parents)] == []


@pytest.fixture
def services():
    return yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]


def test_the_compose_file_fits_its_schema():
    validate("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE / "compose.yaml")


def test_the_binary_accepts_the_compose_service(services):
    gridlane = services["gridlane"]
    [mounted_at] = [volume.split(":")[1] for volume in gridlane["volumes"]]

    assert_binary_accepts(gridlane["command"], dict.fromkeys(gridlane["environment"], "secret"), mounted_at, COMPOSE)
    assert (COMPOSE / gridlane["build"] / "Dockerfile").is_file()
    assert seconds(gridlane["stop_grace_period"]) > seconds(flag_values(gridlane["command"])["-graceful-period"])


def test_the_compose_pools_agree_with_the_router(services):
    config = read_json(COMPOSE / "router.json")
    identity = config["upstream_identity"]
    secret = services["gridlane"]["environment"][identity["secret_ref"].removeprefix("env:")]

    assert len(config["backend_pools"]) == 2
    for pool in config["backend_pools"]:
        flags = flag_values(services[urlsplit(pool["endpoint"]).hostname]["command"])
        assert int(flags["-limit"]) == pool["max_sessions"]
        assert flags["-trusted-proxy-secret"] == secret
        assert (flags["-user-header"], flags["-admin-header"]) == (identity["user_header"], identity["admin_header"])
    offered = {name: list(entry["versions"]) for name, entry in read_json(COMPOSE / "browsers.json").items()}
    assert {browser["name"]: browser["versions"] for browser in config["catalog"]["browsers"]} == offered


@pytest.fixture
def manifests():
    names = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    return [KUBERNETES / name for name in names]


@pytest.fixture
def specs(manifests):
    """Each resource's spec, by its kind and name."""
    resources = [resource for path in manifests for resource in yaml.safe_load_all(path.read_text())]
    return {(resource["kind"], resource["metadata"]["name"]): resource["spec"] for resource in resources}


@pytest.fixture
def pod(specs):
    return specs["Deployment", "gridlane"]["template"]["spec"]


def test_the_manifests_fit_their_schemas(manifests):
    validate("kubernetes-validate", "--strict", *manifests)


def test_the_binary_accepts_the_pod(pod, specs):
    [container] = pod["containers"]
    env = dict.fromkeys(re.findall(r"--from-literal=(\w+)=", (ROOT / "docs/deployment.md").read_text()), "secret")
    for variable in container["env"]:
        env[variable["name"]] = re.sub(r"\$\((\w+)\)", lambda reference: env[reference[1]], variable["value"])

    assert_binary_accepts(container["args"], env, container["volumeMounts"][0]["mountPath"], KUBERNETES)
    store = urlsplit(env["GRIDLANE_STORE_URL"])
    assert store.port == specs["Service", store.hostname]["ports"][0]["port"]


def test_probes_and_services_reach_the_listeners(pod, specs, router):
    [container] = pod["containers"]
    ports = {port["name"]: f":{port['containerPort']}" for port in container["ports"]}
    flags = flag_values(container["args"])

    assert ports == {"http": flags["-listen"], "metrics": flags["-metrics-listen"]}
    for probe, path in ("readinessProbe", "/readyz"), ("livenessProbe", "/ping"):
        assert container[probe]["httpGet"] == {"path": path, "port": "http"}
        assert router.guest.get(path).status == 200
    for name in "gridlane", "gridlane-redis":
        assert specs["Service", name]["selector"] == specs["Deployment", name]["template"]["metadata"]["labels"]
    assert specs["PodDisruptionBudget", "gridlane"]["selector"] == specs["Deployment", "gridlane"]["selector"]


def test_a_pod_has_time_to_stop(pod):
    [container] = pod["containers"]
    _, pause = container["lifecycle"]["preStop"]["exec"]["command"]

    needed = int(pause) + seconds(flag_values(container["args"])["-graceful-period"])

    assert pod["terminationGracePeriodSeconds"] > needed
