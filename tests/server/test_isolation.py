"""Builds, folds and DDL against a writer, in the orders of tests/isolation, run by PostgreSQL's isolation tester."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from cluster import ROOT

SPECS = ROOT / "tests/isolation"


def isolation_tester():
    pgxs = subprocess.check_output([os.environ["PG_CONFIG"], "--pgxs"], text=True).strip()
    program = Path(pgxs).parent.parent / "test/isolation/isolationtester"
    if not program.exists():
        pytest.skip("this PostgreSQL has no isolation tester")
    return program


@pytest.mark.parametrize("name", ["build", "fold", "ddl"])
def test_spec(server, connect, name):
    spec = (SPECS / "common.spec").read_text() + (SPECS / f"{name}.spec").read_text()
    target = f"host={server.home} port=5432 user=postgres dbname={connect().one('SELECT current_database()')}"
    done = subprocess.run([isolation_tester(), target], input=spec, capture_output=True, text=True, check=True)
    output = done.stdout

    assert "ERROR" not in output and "not tracked yet" not in output, output
    permutations = re.findall(r"^permutation (.*)", spec, re.MULTILINE)
    expected = [step for steps in permutations for step in steps.split() if step in ("served", "exact")]
    checks = re.findall(r"reader: NOTICE:  kdeaqp: (served|exact).*\nstep (\w+): .*\nagrees\n-+\n(\w)", output)
    assert checks == [(step, step, "t") for step in expected], output

    # Only DDL may make a writer wait.
    waits = re.findall(r"^step write: [^<]*?DELETE[^\n]*\n <waiting", output, re.MULTILINE)
    assert len(waits) == sum("truncate write " in steps for steps in permutations), output
