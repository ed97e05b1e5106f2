"""The deployment files under their own engines. Run these with scripts/test-deployments."""

from contextlib import closing

import pytest

pytest.register_assert_rewrite("engines")

from engines import podman  # noqa: E402
from engines.systemd import Host  # noqa: E402

FIGURES = []


@pytest.fixture(scope="session", autouse=True)
def engine():
    with podman.engine():
        yield


@pytest.fixture
def containers():
    """Shows the end of the log of each container that the test leaves, and removes it."""
    yield
    for name in podman.podman("ps", "--all", "--format", "{{.Names}}").split():
        log = podman.attempt("podman", "logs", "--tail", "30", name)
        print(f"{name}:\n{log.stdout}{log.stderr}")
    podman.remove_containers()


@pytest.fixture
def host(tmp_path):
    with closing(Host(tmp_path)) as host:
        yield host


@pytest.fixture
def report(request):
    """Takes a figure, for the end of the run."""
    return lambda figure: FIGURES.append(f"{request.node.name}: {figure}")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for figure in FIGURES:
        terminalreporter.line(figure)
