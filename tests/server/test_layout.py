"""The include check behind make lint."""

import shutil

import pytest
from check_includes import wrong_includes
from cluster import ROOT


@pytest.mark.parametrize(
    ("file", "include"),
    [("pg/keys.c", "catalog/stamp.h"), ("query/source.c", "building/build.h"), ("synopsis/box.c", "postgres.h")],
)
def test_a_wrong_include_is_reported(tmp_path, file, include):
    root = shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("*.[od]"))
    assert list(wrong_includes(root)) == []
    (root / file).write_text(f'#include "{include}"\n')
    (fault,) = wrong_includes(root)
    assert file in fault and include in fault
