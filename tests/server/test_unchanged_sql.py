"""Plain count, sum and avg, and the planner's estimates."""

import pytest
from conftest import BUILD, untracked

COUNT = "SELECT count(*) FROM t"


@pytest.fixture
def marked(db):
    """The synopsis says 20000 rows and the table has 19990, so an answer shows where it came from."""
    db.run("DELETE FROM t WHERE id <= 10; SET kdeaqp.read_new_rows = off; SELECT kde_approximate(true)")
    return db


def test_result_types_are_kept(marked):
    query = "SELECT count(a), sum(a), avg(a), sum(a::bigint), sum(a::float8), avg(a::numeric) FROM t"
    cursor = marked.connection.execute(query)
    assert cursor.fetchone() == (20000, 9990000, 499.5, 9990000, 9990000, 499.5)
    marked.run("SET kdeaqp.approximate = off")
    assert [c.type_code for c in cursor.description] == [
        c.type_code for c in marked.connection.execute(query).description
    ]


def test_prepared_statement_follows_the_settings(marked):
    marked.run(f"PREPARE q AS {COUNT}")
    for setting, expected in [
        ("approximate = on", 20000),
        ("approximate = off", 19990),
        ("approximate = on", 20000),
        ("max_staleness = 0.0001", 19990),
    ]:
        assert marked.one(f"SET kdeaqp.{setting}; EXECUTE q") == expected


def test_a_wide_interval_is_decided_at_execution(marked):
    marked.run(
        "SET plan_cache_mode = force_generic_plan; PREPARE q(int, int) AS SELECT count(*) FROM t "
        "WHERE a < $1 AND b < $2"
    )
    assert "Exact Plan Ran: false" in marked.plan("EXECUTE q(900, 90)", "ANALYZE")
    assert "Exact Plan Ran: true" in marked.plan("EXECUTE q(33, 2)", "ANALYZE, VERBOSE")
    assert marked.one("EXECUTE q(33, 2)") == marked.one("SELECT count(*) FROM t WHERE a + 0 * id < 33 AND b < 2")


def test_parallel_fallback_and_rescans(marked):
    marked.run("SET kdeaqp.max_error = 0; SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0")
    for query in (
        "SELECT g, count(*) + 1, sum(b) FROM t WHERE {} < 333 AND b < 40 GROUP BY g HAVING avg(a) > 1 ORDER BY g",
        "SELECT (SELECT sum(b) FROM t WHERE {} < n AND b < 40) FROM generate_series(101, 501, 100) n",
    ):
        assert "Exact Plan Ran: true" in marked.plan(query.format("a"), "ANALYZE")
        assert marked.run(query.format("a")) == marked.run(query.format("a + 0 * id"))


@pytest.mark.parametrize(
    "statement",
    [
        f"CREATE TABLE kept AS {COUNT}",
        f"CREATE MATERIALIZED VIEW kept AS {COUNT}",
        f"EXPLAIN ANALYZE CREATE TABLE kept AS {COUNT}",
        f"PREPARE q AS {COUNT}; EXECUTE q; CREATE TABLE kept AS EXECUTE q",
        f"CREATE TABLE kept (n int); INSERT INTO kept {COUNT}",
        f"CREATE TABLE kept (n int); WITH w AS (INSERT INTO kept {COUNT} RETURNING n) SELECT * FROM w",
        f"CREATE TABLE kept (n int); DO $$ DECLARE n int := ({COUNT}); BEGIN INSERT INTO kept VALUES (n); END $$",
        f"CREATE FUNCTION f() RETURNS bigint STABLE LANGUAGE sql AS '{COUNT}'; CREATE TABLE kept (n int); "
        f"INSERT INTO kept SELECT f()",
    ],
)
def test_nothing_approximate_is_stored(marked, statement):
    marked.run(statement)
    assert marked.one("SELECT * FROM kept") == 19990 and marked.one(COUNT) == 20000


def test_bound_parameters(marked):
    assert marked.one("SELECT count(*) FROM t WHERE a >= %s", 0) == 20000
    assert marked.one("SELECT approx_count(a, %s, %s) FROM t", "0", 999.5) == 20000
    assert marked.one("SELECT approx_count(%s, %s, %s, %s)", "t", "a", 0, 999) == 20000
    assert marked.one("SELECT estimate FROM kde_estimate(%s, %s)", "t", '{"g": ["g0", "g1", "g2"]}') == 20000


def test_explain(marked):
    assert "Synopsis: t (a, b) by (g)" in marked.plan(COUNT) and "Synopsis Age" in marked.plan(COUNT, "VERBOSE")
    marked.run("INSERT INTO t VALUES (0, 0, 0, 'new')")
    analyzed = marked.plan(COUNT, "ANALYZE")
    assert "95% Interval: [19990, 20001]" in analyzed and "Changes Allowed For: 10\n" in analyzed
    marked.run("RESET kdeaqp.read_new_rows")
    analyzed = marked.plan(COUNT, "ANALYZE")
    assert "95% Interval: [19991, 19991]" in analyzed and "Logged Changes Applied: 11\n" in analyzed
    marked.run(f"{untracked(BUILD)}; INSERT INTO t VALUES (0, 0, 0, 'new')")
    assert "New Rows Read: 1\n" in marked.plan("SELECT approx_count(*) FROM t", "ANALYZE")


def test_skipped_local_times_are_not_misjudged(connect):
    session = connect()
    session.run(
        "SET TimeZone = 'America/New_York'; CREATE TABLE c AS SELECT "
        "generate_series(timestamp '2024-03-09', '2024-03-11', '1 min') AS at"
    )
    session.run("SELECT kde_build('c', 'at')")
    for hour in ("01:30", "03:00", "03:30", "04:00"):
        condition = f"FROM c WHERE at < timestamptz '2024-03-10 {hour}'"
        assert session.one(f"SELECT approx_count(*) {condition}") == session.one(f"SELECT count(*) {condition}")


def test_planner_estimates_see_correlation(db):
    db.run(f"UPDATE t SET b = a / 10; ANALYZE t; {BUILD}")

    def rows():
        return db.one("EXPLAIN (FORMAT json) SELECT * FROM t WHERE a < 100 AND b < 10")[0]["Plan"]["Plan Rows"]

    assert rows() < 300
    db.run("SET kdeaqp.planner_estimates = on")
    assert rows() == pytest.approx(2000, rel=0.02)
