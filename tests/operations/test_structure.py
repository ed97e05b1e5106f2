"""Imports in src/ run one way: among its modules, and among the files and folders inside each."""

import re
from collections import defaultdict
from itertools import pairwise

import pytest

from harness import ROOT

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
USE = re.compile(r"\b(pub(?:\([^)]*\))?\s+)?use\s+([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def without_tests(code):
    while (start := code.find("#[cfg(test)]")) >= 0:
        depth = 0
        for mark in re.finditer(r"[\[({;})\]]", code[start:]):
            depth += (mark[0] in "[({") - (mark[0] in "})]")
            if not depth and mark[0] in ";}":
                break
        code = code[:start] + code[start + mark.end() :]
    return code


def leaves(tree):
    """The name and the path of each thing that a `use` brings in."""
    prefixes, path, name = [()], (), None
    for token in re.findall(r"\bas\s+\w+|\w+|[{},*]", tree + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path, name = (), None
        elif token in ",}":
            if path:
                whole = prefixes[-1] + path
                whole = whole[:-1] if whole[-1] == "self" else whole
                yield name or whole[-1], whole
            path, name = (), None
            if token == "}":
                prefixes.pop()
        elif token.split()[0] == "as":
            name = token.split()[1]
        else:
            path += (token,)


def is_within(module, ancestor):
    return module[: len(ancestor)] == ancestor


def ways_back(graph, start):
    ways, seen = [[start]], {start}
    for way in ways:
        for used in graph.get(way[-1], ()):
            if used == start:
                yield [*way, start]
            elif used not in seen:
                seen.add(used)
                ways.append([*way, used])


class Crate:
    """Reads the files that lib.rs leads to. A module is a tuple of names, and the root is the empty one."""

    def __init__(self, src):
        self.src = src
        self.files, self.uses, self.code = {}, {}, {}
        self._read((), src / "lib.rs")

    def _read(self, module, file):
        code = without_tests(COMMENT_OR_LITERAL.sub(" ", file.read_text()))
        assert not re.search(r"\bmod \w+\s*\{|#\[path\b", code), f"{file}: this check knows only one module a file"
        self.files[module] = file.relative_to(self.src).as_posix()
        self.uses[module] = [(name, path, bool(pub)) for pub, tree in USE.findall(code) for name, path in leaves(tree)]
        self.code[module] = USE.sub("", code)
        for child in re.findall(r"\bmod (\w+);", code):
            place = self.src.joinpath(*module, child)
            flat = place.with_suffix(".rs")
            self._read((*module, child), flat if flat.exists() else place / "mod.rs")

    def _resolve(self, module, path):
        """The module that a path ends in, and the names left over. None if it is not a path through modules."""
        first, *rest = path
        if first in ("crate", "self", "super"):
            return self._descend({"crate": (), "self": module, "super": module[:-1]}[first], rest)
        if (*module, first) in self.files:
            return self._descend(module, path)
        for name, origin, _ in self.uses[module]:
            if name == first != origin[0] and (found := self._resolve(module, origin)) and not found[1]:
                return self._descend(found[0], rest)
        return None

    def _descend(self, module, names):
        if not names:
            return module, ()
        first, *rest = names
        if first == "super":
            return self._descend(module[:-1], rest)
        if (*module, first) in self.files:
            return self._descend((*module, first), rest)
        for name, origin, _ in self.uses[module]:
            if name not in (first, "*"):
                continue
            found = self._resolve(module, origin[:-1] if name == "*" else origin)
            # What a module passes on from outside itself still makes its users depend on it.
            if not found or not is_within(found[0], module):
                continue
            if name == first:
                return found if found[1] else self._descend(found[0], rest)
            if self._defines(found[0], first):
                return found[0], tuple(names)
        return module, tuple(names)

    def _defines(self, module, name):
        return re.search(rf"\b(struct|enum|trait|type|fn|const|static) {name}\b", self.code[module])

    def imports(self):
        """Each module, a module that it takes something from, and the path by which it does."""
        for module, code in self.code.items():
            inline = [(None, tuple(path.split("::")), False) for path in PATH.findall(code)]
            for _, path, is_public in self.uses[module] + inline:
                if found := self._resolve(module, path):
                    source, names = found
                    exports_a_child = is_public and is_within(source, module)
                    only_names_an_ancestor = not names and is_within(module, source)
                    if source != module and not exports_a_child and not only_names_an_ancestor:
                        yield module, source, "::".join(path)

    def graphs(self):
        """For each folder, which of its parts imports which, with an example. Its mod.rs is a part too."""
        graphs = defaultdict(lambda: defaultdict(dict))
        for module, source, path in self.imports():
            depth = max(n for n in range(len(module) + 1) if is_within(source, module[:n]))
            user, used = ((*each, "mod")[depth] for each in (module, source))
            graphs["/".join(module[:depth])][user].setdefault(used, f"{self.files[module]} uses {path}")
        return graphs

    def cycles(self):
        """The shortest cycles through each part, as the imports that make them."""
        return sorted(
            {
                tuple(sorted(graph[user][used] for user, used in pairwise(way)))
                for graph in self.graphs().values()
                for part in graph
                for way in ways_back(graph, part)
            }
        )


@pytest.fixture(scope="module")
def crate():
    return Crate(ROOT / "src")


def test_no_imports_are_circular(crate):
    assert "proxy" in crate.graphs()[""]["server"]
    cycles = crate.cycles()
    assert not cycles, "\n\n".join("\n".join(cycle) for cycle in cycles)


def test_of_the_proxys_folders_only_lean_imports_another(crate):
    folders = {path.parent.name for path in ROOT.glob("src/proxy/*/mod.rs")}
    graph = crate.graphs()["proxy"]

    assert folders >= {"route", "create", "command", "tunnel", "lean"}
    assert graph["lean"].keys() >= {"command", "tunnel"}
    assert [how for user in folders - {"lean"} for used, how in graph[user].items() if used in folders] == []


# `b` uses `a`. Inside `a`, `mod.rs` and `two` use `one`, and `inner` uses `two`.
SOUND = {
    "lib.rs": "mod a; mod b;",
    "b.rs": "use crate::a::One; pub struct B;",
    "a/mod.rs": """mod inner; mod one; mod two;
        pub use inner::Deep; pub use one::One; pub use self::two::*;
        pub fn top() { one::run() }""",
    "a/one.rs": "pub struct One; pub fn run() {}",
    "a/two.rs": "use super::One; pub struct Two;",
    "a/inner/mod.rs": "mod deep; pub use deep::Deep;",
    "a/inner/deep.rs": "use crate::a::Two; pub struct Deep;",
}


def cycles_with(directory, planted):
    for name, code in (SOUND | {"a/one.rs": f"{planted}\n{SOUND['a/one.rs']}"}).items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(code)
    return Crate(directory).cycles()


@pytest.mark.parametrize(
    ("planted", "others"),
    [
        ("use crate::b::B;", ["b.rs"]),
        ("pub use crate::b::B;", ["b.rs"]),
        ("use super::super::b;", ["b.rs"]),
        ("fn f() { crate::b::B::new(); }", ["b.rs"]),
        ("#[cfg(test)] mod tests { fn f() { '{'; } } use crate::b::B;", ["b.rs"]),
        ("use super::two::Two;", ["a/two.rs"]),
        ("use crate::{a::{two::{self, Two as Second}}};", ["a/two.rs"]),
        ("use super::Two;", ["a/two.rs"]),
        ("use crate::a; fn f(_: a::Two) {}", ["a/two.rs"]),
        ("use crate::a::Deep;", ["a/inner/deep.rs", "a/two.rs"]),
        ("use super::top;", ["a/mod.rs"]),
    ],
)
def test_the_check_finds_a_planted_cycle(tmp_path, planted, others):
    [cycle] = cycles_with(tmp_path, planted)
    assert {step.split()[0] for step in cycle} == {"a/one.rs", *others}


@pytest.mark.parametrize(
    "planted",
    [
        "// use crate::b::B;",
        'const TEXT: &str = r#"" crate::b::B "#;',
        "#[cfg(test)] use crate::b::B;",
        "#[cfg(test)] mod tests { fn f() { '}'; } use crate::b::B; }",
        "pub(in crate::a) fn f() {}",
        "use other::b::B;",
    ],
)
def test_the_check_passes_over_what_is_no_import(tmp_path, planted):
    assert cycles_with(tmp_path, planted) == []
