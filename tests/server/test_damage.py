"""Whatever state a stored synopsis is in, dumps, DDL and kde_drop work, and plain SQL gets the right answer."""

import pytest
from conftest import TABLE, both_ways

BUILDS = """SELECT kde_build('t', ARRAY['a', 'b * 2'], group_by => ARRAY['g', 'id > 5'], sample_size => 64),
    kde_build('other', 'a', sample_size => 64)"""
DAMAGE = [
    "columns = '{missing}'",
    "columns = '{NULL}'",
    "columns = '{{a, a}, {a, a}}'",
    "columns = '{}', group_by = '{}'",
    "columns = array_fill('a'::text, '{40}')",
    """columns = '{"a +* (", a}'""",
    """group_by = '{g, "g::no_such_type IS NULL"}'""",
    "measures = '{NULL, missing}'",
    "inputs = NULL",
    "inputs = '{}'",
    "inputs = '{NULL, NULL, NULL, NULL}'",
    "method = 'unheard of', scan = ''",
    "sample_size = -1, max_bytes = -1, bytes = -1",
    "append_key = 'missing'",
    "time_zone = 'Nowhere/Land'",
    "built_at = 'infinity', checked_at = '-infinity'",
    "row_count = -5",
    "segment = 7",
    "bandwidth = '{NULL}', given_bandwidth = '{1, NULL, 2}'",
    "stamp = '{}'",
    "stamp = '{NULL}'",
    "stamp = stamp[1:9]",
    "stamp = array_fill(-1::bigint, ARRAY[cardinality(stamp)])",
    "groups = '{}'",
    "content = ''",
    "content = substr(content, 1, 100)",
    "content = set_byte(content, 4, 200)",
]
COMMANDS = [
    "UPDATE t SET a = 1 WHERE id < 900; SELECT kde_refresh()",
    "ALTER TABLE t ADD note text",
    "ALTER TABLE t RENAME b TO c",
    "ALTER TABLE t ADD filled float8 DEFAULT random()",
    "ALTER TABLE t ALTER a TYPE bigint",
    "ALTER TABLE t DROP g",
    "TRUNCATE t",
    "DROP TABLE t",
]


@pytest.mark.parametrize("damage", DAMAGE)
def test_nothing_depends_on_a_sound_synopsis(server, connect, damage):
    session = connect()
    session.run(f"{TABLE.replace('20000', '2000')}; CREATE TABLE other AS TABLE t")
    session.run(BUILDS)
    session.run(f"UPDATE kdeaqp_catalog.stored SET {damage} WHERE table_name = 't'::regclass")

    assert "public.other\t0\t" in server.tool("pg_dump", session.one("SELECT current_database()"))
    got, exact, _ = both_ways(connect(), "SELECT g, count(*) FROM t GROUP BY g ORDER BY g")
    assert got == exact
    for command in COMMANDS:
        session.run(f"BEGIN; {command}; ROLLBACK")
    session.run("SELECT kde_drop('t')")
    assert session.run("SELECT DISTINCT table_name::regclass::text FROM kdeaqp_catalog.stored") == [("other",)]
