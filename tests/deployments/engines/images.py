"""Images. None is pulled: the bases are made here, under the names that the Dockerfile uses."""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import websockets

from harness import ROOT
from harness.browsers import installed

from .commands import attempt, run
from .podman import podman

DOCKERFILE = (ROOT / "Dockerfile").read_text()
DEBIAN, RUST = (f"docker.io/library/{re.findall(f'FROM ({name}:[^ ]+)', DOCKERFILE)[0]}" for name in ("debian", "rust"))
READY_BINARY = os.environ.get("GRIDLANE_BIN")


def exists(image: str) -> bool:
    return attempt("podman", "image", "exists", image).returncode == 0


def build(image: str, dockerfile: str, files: Mapping[str, Path] | None = None, *flags: str) -> str:
    with tempfile.TemporaryDirectory() as context:
        for name, source in (files or {}).items():
            run("cp", "--recursive", "--dereference", source, Path(context, name))
        Path(context, "Dockerfile").write_text(dockerfile)
        podman("build", "--tag", image, *flags, context)
    return image


@cache
def debian() -> str:
    if not exists(DEBIAN):
        with tempfile.TemporaryDirectory() as directory:
            archive = Path(directory, "debian.tar")
            run("nsenter", "--net=/run/outer-network", Path(__file__).with_name("debian.sh"), archive)
            path = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
            authorities = "PIP_CERT=/etc/ssl/certs/ca-certificates.crt"
            podman("import", f"--change=ENV={path}", f"--change=ENV={authorities}", archive, DEBIAN)
    return DEBIAN


@cache
def rust() -> str:
    """This machine's compiler, beside the programs that the real image has for C."""
    if not exists(RUST):
        sysroot = Path(run("rustc", "--print", "sysroot"))
        dockerfile = f"""
            FROM {debian()}
            RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates g++ libc6-dev make
            COPY bin /usr/local/bin
            COPY lib /usr/local/lib
        """
        build(RUST, dockerfile, {"bin": sysroot / "bin", "lib": sysroot / "lib"})
    return RUST


def with_packages(*packages: str) -> str:
    """The start of a Dockerfile."""
    return f"""
        FROM {debian()}
        RUN apt-get update && apt-get install -y --no-install-recommends {" ".join(packages)}
    """


@cache
def gridlane(target: str) -> str:
    """A target of the Dockerfile, under the manual's name for it."""
    image = {"router": "gridlane", "browsers": "gridlane-browsers"}[target]
    debian()
    if not READY_BINARY:
        rust()
        podman("build", "--tag", image, "--target", target, ROOT)
        return image
    dockerfile, stages = re.subn(
        r"^FROM rust:\S+ AS (\w+)\n(?:.+\n)+",
        r"FROM scratch AS \1\nCOPY \1 /out/bin/\n",
        DOCKERFILE,
        flags=re.MULTILINE,
    )
    assert stages == 2
    with tempfile.TemporaryDirectory() as directory:
        files = {"build": Path(directory, "build"), "geckodriver": Path(installed("geckodriver"))}
        files["build"].mkdir()
        shutil.copy2(READY_BINARY, files["build"] / "gridlane")
        return build(image, dockerfile, files, "--target", target)


@cache
def binary() -> Path:
    """The one under test."""
    if READY_BINARY:
        return Path(READY_BINARY)
    path = ROOT / "target/deployments/gridlane"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    container = podman("create", gridlane("router"))
    podman("cp", f"{container}:/usr/local/bin/gridlane", path)
    podman("rm", container)
    return path


def stand_in_pool(image: str, kind: str = "selenwright") -> str:
    files = {"harness": ROOT / "tests/harness", "websockets": Path(websockets.__file__).parent}
    dockerfile = f"""
        {with_packages("python3")}
        COPY . /pool
        # The package's own file imports all of the harness, and so its other libraries.
        RUN truncate --size 0 /pool/harness/__init__.py
        ENTRYPOINT ["python3", "/pool/main.py", "{kind}"]
    """
    return build(image, dockerfile, files | {"main.py": Path(__file__).with_name("stand_in_pool.py")})


def size(image: str) -> str:
    return f"{int(podman('image', 'inspect', '--format', '{{.Size}}', image)) / 1e6:.0f} MB"
