"""Fails where the sources depart from the layers of docs/architecture.md.

A source file and its header are one module. A module depends on another if it includes that one's header, or uses
a function that the other defines, so a circle cannot hide behind a header that several modules share.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

# Each folder may depend on itself and those after it.
LAYERS = [
    ".",
    "functions",
    "advisor",
    "planner",
    "executor",
    "intervals",
    "query",
    "query/aggregates",
    "query/reading",
    "query/sources",
    "query/conditions",
    "query/request",
    "maintenance",
    "tracking",
    "catalog",
    "pg",
    "synopsis/segment",
    "synopsis/grid",
    "synopsis/tree",
    "synopsis/pairs",
    "synopsis/histogram",
    "synopsis/estimates",
    "synopsis/common",
    "bandwidth",
    "simd",
    "gpu",
    "backend",
]
# Answering a query and running a build meet only in the catalog.
ANSWERING = LAYERS[LAYERS.index("planner") : LAYERS.index("maintenance")]
# The table of back ends names each one's kernels, though those are built on the types beside it.
REGISTRIES = {"backend/backends"}

INCLUDE = re.compile(r'^#\s*include "([^"]+)"', re.MULTILINE)
COMMENT_OR_STRING = re.compile(r'/\*.*?\*/|"(?:[^"\\\n]|\\.)*"', re.DOTALL)
FUNCTION = re.compile(r"^(\w+)[^\n(;=]*?\b(\w+)\([^;{}]*\)\n\{", re.MULTILINE)
# A function's name is followed by its arguments, or is passed on as one.
USED_NAME = re.compile(r"(?<![\w.>])(\w+)(?=\()|[(,=] ?(\w+_\w+)(?=[,;)])")


def sources(root: Path) -> dict[Path, str]:
    paths = sorted(path for path in root.rglob("*") if path.suffix in {".c", ".h", ".cu"})
    return {path.relative_to(root): path.read_text() for path in paths}


def module_of(path: Path) -> str:
    return path.with_suffix("").as_posix()


def folder_of(module: str) -> str:
    return Path(module).parent.as_posix()


def foreign_names(code: str) -> set[str]:
    """The names that a file uses as it would a function's, less the functions that it defines."""
    # Only indented lines are statements. The others declare a function, and do not use it.
    statements = "\n".join(line for line in code.splitlines() if line.startswith(" "))
    used = {called or passed for called, passed in USED_NAME.findall(statements)}
    return used - {name for _, name in FUNCTION.findall(code)}


def dependencies(files: dict[Path, str]) -> dict[str, set[str]]:
    code = {path: COMMENT_OR_STRING.sub(" ", text) for path, text in files.items()}
    definers: dict[str, set[str]] = {}
    for path, text in code.items():
        for first_word, name in FUNCTION.findall(text):
            if first_word != "static" and path.suffix == ".c":
                definers.setdefault(name, set()).add(module_of(path))

    graph: dict[str, set[str]] = {module_of(path): set() for path in files}
    for path, text in files.items():
        module = module_of(path)
        graph[module] |= {module_of(Path(name)) for name in INCLUDE.findall(text) if Path(name) in files}
        if module not in REGISTRIES:
            for name in foreign_names(code[path]):
                graph[module] |= definers.get(name, set())
        graph[module].discard(module)
    return graph


def wrong_directions(graph: dict[str, set[str]]) -> Iterator[str]:
    for module, others in graph.items():
        folder = folder_of(module)
        if folder not in LAYERS:
            yield f"{module}: {folder} is not a known folder"
            continue
        for other in sorted(other for other in others if folder_of(other) in LAYERS):
            points_up = LAYERS.index(folder_of(other)) < LAYERS.index(folder)
            if points_up or (folder in ANSWERING and folder_of(other) == "maintenance"):
                yield f"{module} may not depend on {other}"


def misplaced_server_headers(files: dict[Path, str]) -> Iterator[str]:
    below_postgres = LAYERS[LAYERS.index("pg") + 1 :]
    for path, text in files.items():
        if path.parent.as_posix() in below_postgres:
            foreign = [name for name in INCLUDE.findall(text) if Path(name) not in files]
            yield from (f"{path} may not include PostgreSQL's {name}" for name in foreign)


def circles(graph: dict[str, set[str]]) -> Iterator[str]:
    remaining = {module: set(others) for module, others in graph.items()}
    while True:
        try:
            TopologicalSorter(remaining).prepare()
            return
        except CycleError as error:
            circle = error.args[1][::-1]
            yield "a circle: " + " -> ".join(circle)
            remaining[circle[0]].remove(circle[1])


def shared_names(files: dict[Path, str]) -> Iterator[str]:
    """An error's location, and an editor's tab, show a file's name without its folder."""
    folders = {parent for path in files for parent in path.parents}
    names = Counter(path.name for path in [*folders, *files])
    yield from (f"{count} files or folders are named {name}" for name, count in names.items() if count > 1)


def find_faults(root: Path) -> list[str]:
    files = sources(root)
    graph = dependencies(files)
    return [*wrong_directions(graph), *misplaced_server_headers(files), *circles(graph), *shared_names(files)]


if __name__ == "__main__":
    sys.exit("\n".join(find_faults(Path(sys.argv[1]))) or None)
