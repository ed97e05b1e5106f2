"""Runs the real clients: Selenium for Python in this process, and the scripts in tests/clients."""

import subprocess
from pathlib import Path
from typing import Any

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from .browsers import CHROMIUM_FLAGS, CLICKED, CLIENTS, JAVA_FLAGS, installed, selenium_jar
from .wait import eventually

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


def assert_bidi_reports_a_click(driver: webdriver.Remote, page_url: str) -> None:
    messages: list[Any] = []
    driver.script.add_console_message_handler(messages.append)
    driver.get(page_url)
    driver.find_element(By.TAG_NAME, "button").click()
    assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
    assert eventually(lambda: messages, "a console message")[0].text == CLICKED
