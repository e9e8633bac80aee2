"""Fails on an #include that points up the list of folders in docs/architecture.md."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Each folder may include itself and those after it.
LAYERS = [
    ".",
    "functions",
    "planner",
    "executor",
    "intervals",
    "query",
    "building",
    "catalog",
    "pg",
    "synopsis/building",
    "synopsis/answering",
    "synopsis/storing",
    "synopsis",
    "bandwidth",
    "simd",
    "gpu",
    "backend",
]
# Answering a query and running a build meet only in the catalog.
ANSWERING = ["planner", "executor", "intervals", "query"]
APART = {(folder, other) for folder in ANSWERING for other in ("building", "synopsis/building")}


def wrong_includes(root: Path) -> Iterator[str]:
    for path in sorted(p for p in root.rglob("*") if p.suffix in {".c", ".h", ".cu"}):
        folder = path.parent.relative_to(root).as_posix()
        if folder not in LAYERS:
            yield f"{path}: {folder} is not a known folder"
            continue
        for name in re.findall(r'^#\s*include "([^"]+)"', path.read_text(), re.MULTILINE):
            target = Path(name).parent.as_posix()
            if (root / name).exists():
                if LAYERS.index(target) < LAYERS.index(folder) or (folder, target) in APART:
                    yield f"{path}: {folder} may not include {name}"
            elif LAYERS.index(folder) > LAYERS.index("pg"):
                yield f"{path}: {folder} may not include PostgreSQL's {name}"


if __name__ == "__main__":
    faults = list(wrong_includes(Path(sys.argv[1])))
    sys.exit("\n".join(faults) or None)
