"""Each psql script in tests/faults runs in a new database, and the last value that it prints must be true."""

import pytest
from cluster import ROOT


@pytest.mark.parametrize("script", sorted((ROOT / "tests/faults").glob("*.sql")), ids=lambda path: path.stem)
def test_script_holds(server, connect, script):
    database = connect().one("SELECT current_database()")
    printed = server.tool("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-f", "-", database, stdin=script.read_text())
    assert printed.splitlines()[-1].split("|")[-1] == "t", printed
