"""The Docker, Compose, Debian and Kubernetes files, as far as they can be checked without an engine.

scripts/test-deployments runs them under one.
"""

import json
import re
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from harness import ROOT, eventually, run_gridlane
from harness.event_bus import Node
from harness.hub import ANY_BUS, KEDA_QUERY, bus_flags, bus_of
from harness.placement import served
from harness.proxy import resolving

COMPOSE = ROOT / "conf/compose"
DEBIAN = ROOT / "conf/debian"
KUBERNETES = ROOT / "conf/kubernetes"
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def instruction(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)[-1]


def read_json(path):
    return json.loads(path.read_text())


def flag_values(arguments):
    return dict(argument.split("=", 1) for argument in arguments if argument.startswith("-"))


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
    *_, built, folder = instruction("COPY").split()
    installed = folder + Path(built).name
    rust_version = re.search(r'rust-version = "(.*)"', (ROOT / "Cargo.toml").read_text())[1]

    assert set(re.findall(r"^FROM rust:(.*?)-", DOCKERFILE, re.MULTILINE)) == {rust_version}
    assert json.loads(instruction("ENTRYPOINT")) == [installed]
    assert (instruction("USER"), instruction("EXPOSE")) == ("65532:65532", "4444 9090")


def test_the_image_has_the_playwright_and_the_geckodriver_that_are_tested():
    playwright = instruction("ARG").removeprefix("PLAYWRIGHT_VERSION=")
    geckodriver = re.search(r"cargo install geckodriver --locked --version \S+ ", DOCKERFILE)[0]

    assert f"playwright=={playwright}" in (ROOT / "tests/requirements.txt").read_text().split()
    assert geckodriver in (ROOT / "scripts/setup").read_text()


def test_the_health_check_follows_the_router(router):
    binary, *arguments = json.loads(instruction("HEALTHCHECK").partition(" CMD ")[2])
    assert [binary] == json.loads(instruction("ENTRYPOINT"))

    assert run_gridlane(*arguments, "-listen", router.address()).returncode == 0
    router.stop()
    assert run_gridlane(*arguments, "-listen", router.address()).returncode == 1


def test_the_build_context_holds_every_embedded_file():
    patterns = [line for line in (ROOT / ".dockerignore").read_text().split() if "**" not in line]
    ignored = {path for pattern in patterns for path in ROOT.glob(pattern)}
    embedded = [
        (source.parent / path).resolve()
        for source in (ROOT / "src").rglob("*.rs")
        for path in re.findall(
            r'include_(?:str|bytes)!\((?:concat!\()?"(.*?)"', source.read_text().split("cfg(test)")[0]
        )
    ]

    assert embedded
    assert [path for path in embedded if ignored & {path, *path.parents}] == []


@pytest.fixture
def services():
    return yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]


def test_the_compose_files_fit_their_schema():
    validate("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *COMPOSE.glob("*.yaml"))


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


def test_the_package_has_its_files_and_the_binary_accepts_its_config(tmp_path):
    assets = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["metadata"]["deb"]["assets"]
    text = (DEBIAN / "router.json").read_text()
    (tmp_path / "router.json").write_text(text.replace("/etc/gridlane", str(tmp_path)))
    for secret_file in re.findall(r'"file:(.*?)"', text):
        assert secret_file in (DEBIAN / "postinst").read_text()
        (tmp_path / Path(secret_file).name).write_text(f"the value of {secret_file}")
    flags = re.search(r'^GRIDLANE_FLAGS="(.*)"', (DEBIAN / "default").read_text(), re.MULTILINE)[1].split()

    assert_binary_accepts(flags, {}, "/etc/gridlane", tmp_path)
    assert [source for source, _, _ in assets[1:] if not list(ROOT.glob(source))] == []


def resources(*names):
    return [resource for name in names for resource in yaml.safe_load_all((KUBERNETES / name).read_text())]


KUSTOMIZED = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
RESOURCES = resources(*KUSTOMIZED, "hub.yaml", "headless.yaml")
# Each resource's spec or data, by its kind and name.
SPECS = {(each["kind"], each["metadata"]["name"]): each.get("spec") or each["data"] for each in RESOURCES}
ROUTERS = ["gridlane", "gridlane-hub", "gridlane-dns"]
SCALED_JOB = SPECS["ScaledJob", "selenium-node-chrome"]


def pod(name):
    return SPECS["Deployment", name]["template"]["spec"]


def secret(name):
    """As the manual's command creates it."""
    [command] = re.findall(rf"create secret generic {name} (?:.*\\\n)*.*", (ROOT / "docs/deployment.md").read_text())
    literals = re.findall(r"--from-literal=(\w+)=(\w*)", command)
    return {key: value or f"{key.lower()}0" for key, value in literals}


def environment(container):
    env = {
        key: value for each in container.get("envFrom", []) for key, value in secret(each["secretRef"]["name"]).items()
    }
    for variable in container.get("env", []):
        if key := variable.get("valueFrom", {}).get("secretKeyRef"):
            env[variable["name"]] = secret(key["name"])[key["key"]]
        elif "value" in variable:
            env[variable["name"]] = expand(variable["value"], env)
    return env


def expand(text, env):
    return re.sub(r"\$\((\w+)\)", lambda reference: env[reference[1]], text)


def port_behind(service, port):
    """The name of the container's port to which a service leads."""
    [name] = [each["targetPort"] for each in SPECS["Service", service]["ports"] if each["port"] == int(port)]
    return name


@pytest.fixture
def start_pod(start_router, tmp_path):
    """Runs a pod's arguments, variables and ConfigMap, with later flags that move its listeners to loopback."""

    def start(name, *flags, edit=lambda text: text, env=None):
        [container], [volume] = pod(name)["containers"], pod(name)["volumes"]
        text = SPECS["ConfigMap", volume["configMap"]["name"]]["router.json"]
        (tmp_path / "router.json").write_text(edit(text))
        arguments = [
            each.replace(container["volumeMounts"][0]["mountPath"], str(tmp_path)) for each in container["args"]
        ]
        # The harness sets some of these variables by itself.
        assert set(re.findall(r'"env:(\w+)"', text)) <= environment(container).keys()
        return start_router(None, *arguments, *flags, env=environment(container) | (env or {}))

    return start


def test_the_manifests_fit_their_schemas(tmp_path):
    job = {"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "node"}, "spec": SCALED_JOB["jobTargetRef"]}
    built_in = [resource for resource in RESOURCES if not resource["apiVersion"].startswith("keda.sh/")]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all([*built_in, job]))

    validate("kubernetes-validate", "--strict", tmp_path / "all.yaml")


def test_the_binary_accepts_the_pod():
    [container] = pod("gridlane")["containers"]
    env = environment(container)

    assert_binary_accepts(container["args"], env, container["volumeMounts"][0]["mountPath"], KUBERNETES)
    store = urlsplit(env["GRIDLANE_STORE_URL"])
    assert port_behind(store.hostname, store.port) == "redis"


@pytest.mark.parametrize("name", ROUTERS)
def test_probes_reach_the_listeners(name, router):
    [container] = pod(name)["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    listeners = {"-listen": "http", "-metrics-listen": "metrics"}
    listeners |= {f"--{side}-events": side for side in ("publish", "subscribe")}
    flags = flag_values(container["args"])

    assert ports == {listeners[flag]: int(flags[flag].rpartition(":")[2]) for flag in flags.keys() & listeners}
    for probe, path in ("readinessProbe", "/readyz"), ("livenessProbe", "/ping"):
        assert container[probe]["httpGet"] == {"path": path, "port": "http"}
        assert router.guest.get(path).status == 200


def test_services_reach_their_pods():
    for name in [name for kind, name in SPECS if kind == "Service"]:
        service, [container] = SPECS["Service", name], pod(name)["containers"]

        assert service["selector"] == SPECS["Deployment", name]["template"]["metadata"]["labels"]
        assert {port["targetPort"] for port in service["ports"]} <= {port["name"] for port in container["ports"]}
    assert SPECS["PodDisruptionBudget", "gridlane"]["selector"] == SPECS["Deployment", "gridlane"]["selector"]


@pytest.mark.parametrize("name", ROUTERS)
def test_a_pod_has_time_to_stop(name):
    [container] = pod(name)["containers"]
    pause = container["lifecycle"]["preStop"]["exec"]["command"][1] if "lifecycle" in container else 0

    needed = int(pause) + seconds(flag_values(container["args"])["-graceful-period"])

    assert pod(name)["terminationGracePeriodSeconds"] > needed


def test_keda_sees_a_waiting_create_and_its_node_runs_it(start_pod, cleanup):
    [trigger], [container] = SCALED_JOB["triggers"], SCALED_JOB["jobTargetRef"]["template"]["spec"]["containers"]
    wanted, env, url = trigger["metadata"], environment(container), urlsplit(trigger["metadata"]["url"])
    references = SPECS["TriggerAuthentication", trigger["authenticationRef"]["name"]]["secretTargetRef"]
    login = {each["parameter"]: secret(each["name"])[each["key"]] for each in references}
    hub = start_pod("gridlane-hub", *bus_flags(ANY_BUS))

    def ask():
        keda = hub.user(login["username"], login["password"])
        return keda.post(url.path, json.dumps({"query": KEDA_QUERY})).json["data"]

    request = {"browserName": "chrome", "platformName": "linux"}
    waiter = hub.user("ci", secret("gridlane-hub")["GRIDLANE_CI_PASSWORD"]).begin_create(request)
    [waiting] = eventually(lambda: ask()["sessionsInfo"]["sessionQueueRequests"], "KEDA to see the create")
    stereotype = {"browserName": re.search(r"selenium/node-(\w+):", container["image"])[1]}
    stereotype |= {"browserVersion": env["SE_NODE_BROWSER_VERSION"], "platformName": env["SE_NODE_PLATFORM_NAME"]}
    cleanup.enter_context(closing(Node(bus_of(hub), stereotype, secret=env["SE_REGISTRATION_SECRET"]))).join()
    session = served(waiter)

    [[running]] = [node["sessions"] for node in ask()["nodesInfo"]["nodes"]]
    assert running["id"].startswith("hidden-") and session not in str(running)
    for counted in json.loads(waiting), json.loads(running["slot"]["stereotype"]):
        assert [counted.get(key, "").lower() for key in stereotype] == [wanted[key].lower() for key in stereotype]
    assert wanted["nodeMaxSessions"] == env["SE_NODE_MAX_SESSIONS"] == env["SE_DRAIN_AFTER_SESSION_COUNT"]
    assert (hub.guest.post(url.path).status, hub.logs("config warning")) == (401, [])

    service, namespace, _ = url.hostname.split(".")
    assert {resource["metadata"]["namespace"] for resource in resources("hub.yaml")} == {namespace}
    assert port_behind(service, url.port) == "http"
    for side in "publish", "subscribe":
        assert port_behind(env["SE_EVENT_BUS_HOST"], env[f"SE_EVENT_BUS_{side.upper()}_PORT"]) == side


def test_only_nodes_reach_the_bus_and_only_the_hub_reaches_nodes():
    templates = SPECS["Deployment", "gridlane-hub"]["template"], SCALED_JOB["jobTargetRef"]["template"]
    hub, node = ({"podSelector": {"matchLabels": template["metadata"]["labels"]}} for template in templates)

    def callers(name, pods):
        policy = SPECS["NetworkPolicy", name]
        assert policy["podSelector"] == pods["podSelector"]
        return [(port["port"], rule.get("from")) for rule in policy["ingress"] for port in rule["ports"]]

    bus = [("publish", [node]), ("subscribe", [node])]
    assert callers("gridlane-hub", hub) == [("http", None), ("metrics", None), *bus]
    assert callers("selenium-node", node) == [(templates[1]["spec"]["containers"][0]["ports"][0]["name"], [hub])]


def test_each_pod_behind_the_headless_service_is_a_pool(start_pod, start_backend, tmp_path):
    [container] = pod("selenwright")["containers"]
    flags = flag_values(expand(argument, environment(container)) for argument in container["args"])
    offered = json.loads(SPECS["ConfigMap", "selenwright"]["browsers.json"])
    options = {"capacity": int(flags["-limit"]), "secret": flags["-trusted-proxy-secret"]}
    options["browsers"] = {name: list(entry["versions"]) for name, entry in offered.items()}
    first = start_backend(host="127.0.0.2", **options)
    second = start_backend(host="127.0.0.3", port=first.port, **options)
    (tmp_path / "hosts").write_text("127.0.0.2 selenwright\n127.0.0.3 selenwright\n")
    endpoint = f"http://selenwright:{container['ports'][0]['containerPort']}"

    router = start_pod(
        "gridlane-dns",
        edit=lambda text: text.replace(endpoint, f"http://selenwright:{first.port}"),
        env=resolving(tmp_path / "hosts"),
    )

    ci = router.user("ci", secret("gridlane-dns")["GRIDLANE_CI_PASSWORD"])
    for _ in range(2 * first.capacity):
        ci.open_session({"browserVersion": offered["chrome"]["default"]})
    assert [len(backend.sessions) for backend in (first, second)] == [first.capacity] * 2
    assert SPECS["Service", "selenwright"]["clusterIP"] == "None"
    pulled = pod("selenwright")["initContainers"][-1]["command"][-1:]
    assert [version["image"] for entry in offered.values() for version in entry["versions"].values()] == pulled
    assert pod("selenwright")["terminationGracePeriodSeconds"] > container["lifecycle"]["preStop"]["sleep"]["seconds"]
