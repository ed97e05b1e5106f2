"""Runs the real clients: Selenium for Python in this process, and the scripts in tests/clients."""

import subprocess
from pathlib import Path

import pytest
from selenium import webdriver

from .browsers import CHROMIUM_FLAGS, CLIENTS, JAVA_FLAGS, installed, selenium_jar

RUN_SECONDS = 150


def _run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=RUN_SECONDS, check=False)
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def run_node(script: str, *arguments: str | Path) -> str:
    """Runs a script from tests/clients and returns what it printed."""
    return _run(installed("node"), CLIENTS / script, *arguments)


def run_java(classes: Path, *arguments: str | Path) -> str:
    """Runs SeleniumVisit and returns what it printed."""
    class_path = f"{classes}:{selenium_jar()}"
    return _run(installed("java"), *JAVA_FLAGS, "-cp", class_path, "SeleniumVisit", *arguments)


@pytest.fixture(scope="session")
def java_classes(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The directory that holds the compiled Java client."""
    classes = tmp_path_factory.mktemp("java")
    options = ["-Xlint:all", "-Werror", *(f"-J{flag}" for flag in JAVA_FLAGS)]
    source = CLIENTS / "SeleniumVisit.java"
    _run(installed("javac"), *options, "-cp", selenium_jar(), "-d", classes, source)
    return classes


def open_chromium(url: str, *, bidi: bool = False) -> webdriver.Remote:
    """Starts a session with Selenium for Python. Use it in a `with`, which quits it."""
    options = webdriver.ChromeOptions()
    for flag in CHROMIUM_FLAGS:
        options.add_argument(flag)
    if bidi:
        options.enable_bidi = True
    return webdriver.Remote(url, options=options)
