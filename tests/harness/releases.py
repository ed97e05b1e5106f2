"""The release whose interface and stored state must keep working: its binary, its files and its manual."""

import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .router import ROOT

# Release 2.1.0. scripts/test builds it before the tests start.
COMMIT = "4ff1b75"


def _output(*command: str | Path) -> str:
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def build_release() -> Path:
    return Path(_output(ROOT / "scripts/build-release", COMMIT).strip())


def released_files(directory: str) -> dict[str, str]:
    paths = _output("git", "ls-tree", "-r", "--name-only", COMMIT, directory).splitlines()
    return {path: released_text(path) for path in paths}


def released_text(path: str) -> str:
    return _output("git", "show", f"{COMMIT}:{path}")


def table_rows(markdown: str, first_heading: str) -> list[list[str]]:
    """The cells of each row of the tables whose first column has this heading."""
    tables = re.findall(rf"^\| {re.escape(first_heading)} \|.*\n.*\n((?:\|.*\n)+)", markdown, re.MULTILINE)
    assert tables, f"no table starts with {first_heading}"
    return [[cell.strip() for cell in row.split("|")[1:-1]] for table in tables for row in table.splitlines()]


def code_spans(markdown: str) -> list[str]:
    return re.findall(r"`([^`]+)`", markdown)


def members(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each value inside a JSON document, with a path such as `.pools[].id`."""
    if isinstance(value, dict):
        children = [(f"{path}.{key}", child) for key, child in value.items()]
    else:
        children = [(f"{path}[]", child) for child in value] if isinstance(value, list) else []
    for child_path, child in children:
        yield child_path, child
        yield from members(child, child_path)


def json_type(value: Any) -> str:
    return "number" if type(value) in (int, float) else type(value).__name__


def shape(document: Any) -> set[str]:
    """The paths in a JSON document, and the types of the values that are not null."""
    found = list(members(document))
    return {path for path, _ in found} | {f"{path}: {json_type(value)}" for path, value in found if value is not None}


def leaves(value: Any, path: str = "") -> set[tuple[str, Any]]:
    """Each plain value inside a JSON document, with a path such as `.pools.0.id`."""
    if not isinstance(value, dict | list):
        return {(path, value)}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, child in children for leaf in leaves(child, f"{path}.{key}")}
