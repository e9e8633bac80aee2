"""Each psql script in tests/faults runs in a new database, and the last value that it prints must be true."""

import re

import pytest
from cluster import ROOT


def with_included_files(script):
    """The server's user, who runs psql, may have no right to read this folder."""
    return re.sub(r"(?m)^\\ir (.*)$", lambda match: (script.parent / match[1]).read_text(), script.read_text())


@pytest.mark.parametrize("script", sorted((ROOT / "tests/faults").glob("*.sql")), ids=lambda path: path.stem)
def test_script_holds(server, connect, script):
    database = connect().one("SELECT current_database()")
    printed = server.tool(
        "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-f", "-", database, stdin=with_included_files(script)
    )
    assert printed.splitlines()[-1].split("|")[-1] == "t", printed
