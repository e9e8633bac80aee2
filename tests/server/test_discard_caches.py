"""Under debug_discard_caches every catalog lookup flushes every cache, which shows up a pointer that was kept."""

import pytest
from conftest import both_ways, listed

QUERIES = [
    "SELECT m, count(*), max(a * 2) FROM p WHERE a < 50 GROUP BY 1 ORDER BY 1",
    "SELECT name, sum(a) FROM p JOIN names USING (m) GROUP BY 1 ORDER BY 1",
    "SELECT m = 'sad', percentile_disc(0.5) WITHIN GROUP (ORDER BY a) FROM p GROUP BY 1 ORDER BY 1",
]


def test_a_synopsis_lives_through_constant_invalidation(connect):
    session = connect()
    if session.one("SELECT max_val FROM pg_settings WHERE name = 'debug_discard_caches'") == "0":
        pytest.skip("needs a server with assertions: make test-assertions")
    session.run("""CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE p (a int, m mood) PARTITION BY LIST (m);
        CREATE TABLE p0 PARTITION OF p FOR VALUES IN ('sad'); CREATE TABLE p1 PARTITION OF p DEFAULT;
        INSERT INTO p SELECT i % 100, (enum_range(NULL::mood))[1 + i % 2] FROM generate_series(1, 2000) i;
        CREATE TABLE names AS SELECT m, upper(m::text) AS name FROM unnest(enum_range(NULL::mood)) m; ANALYZE""")
    session.run("SET statement_timeout = 0; SET debug_discard_caches = 1")
    session.run("SELECT kde_build('p', 'a', group_by => ARRAY['m', $$m = 'sad'$$])")
    session.run("INSERT INTO p VALUES (7, 'sad')")
    for query in QUERIES:
        got, exact, was_served = both_ways(session, query)
        assert was_served and got == exact
    assert session.run("SELECT action FROM kde_refresh('p')") == [("appended",)]
    session.run("ALTER TYPE mood RENAME TO temper; ALTER TABLE p RENAME a TO b")
    session.run("CREATE TEMP TABLE backup AS SELECT * FROM kdeaqp_catalog.dump(); SELECT kde_drop('p')")
    session.run("INSERT INTO kdeaqp_catalog.dumped TABLE backup")
    assert session.one("SELECT approx_count('p', 'b', 0, 99)") == 2001
    assert session.one("SELECT rows FROM kde_build('p1')") == 1000
    session.run("DROP TABLE p")
    assert listed(session) == []
