"""The check of layers and circles behind make lint, and the file names that lead a reader through them."""

import re
import shutil

import pytest
from check_includes import find_faults
from cluster import ROOT


@pytest.fixture
def sources(tmp_path):
    return shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("*.[od]"))


def append(path, text):
    path.parent.mkdir(exist_ok=True)
    with path.open("a") as file:
        file.write(text)


def test_the_sources_pass(sources):
    assert find_faults(sources) == []


@pytest.mark.parametrize(
    ("file", "include"),
    [
        ("pg/new.c", "catalog/stamp"),
        ("advisor/new.c", "functions/json_box"),
        ("query/conditions/new.c", "query/reading/partials"),
        ("query/reading/new.c", "maintenance/budget"),
        ("synopsis/pairs/new.c", "synopsis/tree/tree"),
    ],
)
def test_an_include_that_points_up_or_across_is_refused(sources, file, include):
    append(sources / file, f'#include "{include}.h"\n')
    assert find_faults(sources) == [f"{file.removesuffix('.c')} may not depend on {include}"]


def test_postgres_is_kept_out_of_the_mathematics(sources):
    append(sources / "synopsis/grid/new.c", '#include "postgres.h"\n')
    assert find_faults(sources) == ["synopsis/grid/new.c may not include PostgreSQL's postgres.h"]


def test_a_new_folder_must_be_given_its_place(sources):
    append(sources / "synopsis/unplaced/new.c", "")
    assert find_faults(sources) == ["synopsis/unplaced/new: synopsis/unplaced is not a known folder"]


def test_a_name_is_used_once(sources):
    append(sources / "pg/stamp.c", "")
    assert find_faults(sources) == ["2 files or folders are named stamp.c"]


def modules_of_the_one_circle(sources):
    (fault,) = find_faults(sources)
    return set(fault.removeprefix("a circle: ").split(" -> "))


def test_a_circle_of_includes_is_refused(sources):
    for name, other in [("one", "two"), ("two", "three"), ("three", "one")]:
        append(sources / f"pg/{name}.h", "")
        append(sources / f"pg/{name}.c", f'#include "pg/{other}.h"\n')
    assert modules_of_the_one_circle(sources) == {"pg/one", "pg/two", "pg/three"}


@pytest.mark.parametrize("use", ["do_two();", "attempt(do_two, NULL);"])
def test_a_circle_of_calls_behind_a_shared_header_is_refused(sources, use):
    append(sources / "pg/both.h", "void do_one(void);\nvoid do_two(void);\n")
    append(sources / "pg/two.c", '#include "pg/both.h"\nvoid do_two(void)\n{\n    do_one();\n}\n')
    assert find_faults(sources) == []
    append(sources / "pg/one.c", f'#include "pg/both.h"\nvoid do_one(void)\n{{\n    {use}\n}}\n')
    assert modules_of_the_one_circle(sources) == {"pg/one", "pg/two"}


def test_the_files_that_the_manual_and_the_comments_name_exist():
    files = [
        path
        for folder in ["src", "sql", "scripts", "tests", "bench", "demo", "docs"]
        for path in (ROOT / folder).rglob("*")
    ]
    prose = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
    for path in ROOT.glob("src/**/*.[ch]"):
        comments = re.findall(r"/\*.*?\*/", path.read_text(), re.DOTALL)
        prose[path] = re.sub(r"the server's \S+", "", " ".join(comments))
    named = {
        (path.name, name)
        for path, text in prose.items()
        for name in re.findall(r"(?<![\w*/.-])[a-z][\w/]*\.(?:c|h|cu|py|sh|md)\b", text)
    }
    assert len(named) > 100
    assert [pair for pair in sorted(named) if not any(path.match(pair[1]) for path in files)] == []
