"""Measures, expressions, limits on bytes, many groups, and error bars by row."""

import psycopg
import pytest
from conftest import both_ways, listed

BUILD = (
    "SELECT bytes FROM kde_build('flights', ARRAY['departed', 'delay'], group_by => '{origin}', max_bytes => 2500000)"
)


@pytest.fixture
def flights(connect):
    session = connect()
    session.load_flights("flights")
    session.run(BUILD)
    return session


def with_errors(session, keys, where="true"):
    """Each group's estimate, its error bar, and the truth."""
    rest = f"FROM flights WHERE {where} GROUP BY {keys}"
    truth = {row[:-1]: float(row[-1]) for row in session.run(f"SELECT {keys}, avg(delay) {rest}")}
    rows = session.run(f"SELECT {keys}, approx_avg(delay), approx_avg_error(delay) {rest}")
    assert not any("scanning" in notice for notice in session.notices)
    return [(row[-2], row[-1], truth[row[:-2]]) for row in rows if row[:-2] in truth]


def test_round_bounds_are_exact_and_others_are_covered(flights):
    march = "departed BETWEEN '2001-03-01' AND '2001-04-01'"
    for keys, where in [
        ("departed::date", "true"),
        ("date_trunc('month', departed), origin", "true"),
        ("origin", march),
    ]:
        rows = with_errors(flights, keys, where)
        assert len(rows) > 150 and all(error == 0 and got == pytest.approx(truth) for got, error, truth in rows)
    for keys, where in [("origin", "departed BETWEEN '2001-02-03 07:13' AND '2001-04-05 16:41'"),
                        ("(departed + interval '5 hours 30 min')::date, origin", march)]:  # fmt: skip
        rows = [row for row in with_errors(flights, keys, where) if row[1] != 0]
        assert len(rows) > 50 and sum(abs(got - truth) <= error + 1e-9 for got, error, truth in rows) >= 0.92 * len(
            rows
        )


def test_sampled_grids_have_intervals(flights):
    flights.run(
        "SELECT kde_drop('flights'), kde_build('flights', '{}', group_by => '{origin}', measures => '{delay}', "
        "scan => 'sample')"
    )
    rows = with_errors(flights, "origin", "origin < 'M'")
    # A group with a single sampled value has no interval, which counts as a miss here.
    covered = sum(error is not None and abs(got - truth) <= error for got, error, truth in rows)
    assert covered >= 0.85 * len(rows) and len(rows) > 80


@pytest.mark.parametrize("most", [20000, 150000])
def test_max_bytes_holds_over_partitions(db, most):
    db.run("CREATE TABLE p (LIKE t) PARTITION BY LIST (g); CREATE TABLE p0 PARTITION OF p FOR VALUES IN ('g0')")
    db.run("CREATE TABLE p1 PARTITION OF p FOR VALUES IN ('g1'); INSERT INTO p SELECT * FROM t WHERE g < 'g2'")
    assert (
        db.one(f"SELECT bytes FROM kde_build('p', ARRAY['id', 'a'], group_by => '{{b}}', max_bytes => {most})") <= most
    )
    db.run(
        "CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p SELECT * FROM t WHERE g = 'g2'; SELECT kde_refresh('p')"
    )
    assert db.run(
        f"SELECT bytes <= {most}, max_bytes, row_count FROM kde_synopses WHERE table_name = 'p'::regclass"
    ) == [(True, most, 20000)]
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="max_bytes"):
        db.run("SELECT kde_build('t', 'a', group_by => '{id}', max_bytes => 2000)")


def test_two_hundred_thousand_groups(connect):
    session = connect()
    session.run("CREATE TABLE many AS SELECT i % 200000 AS k, i % 7 AS x FROM generate_series(1, 300000) i")
    session.run("SELECT kde_build('many', 'x', group_by => '{k}')")
    got, exact, served = both_ways(session, "SELECT k, sum(x) FROM many GROUP BY k ORDER BY k")
    assert served and got == exact


def test_expressions_follow_renames_and_need_rights(db, connect):
    db.run("SELECT kde_drop('t'), kde_build('t', 'id', group_by => ARRAY['a > b'], measures => ARRAY['a * (1 - b)'])")
    db.run("ALTER TABLE t RENAME a TO z; ALTER TABLE t RENAME b TO a; GRANT SELECT (id, z) ON t TO alice")
    assert db.run("SELECT group_by, measures FROM kde_synopses") == [(["(z > a)"], ["(z * (1 - a))"])]
    got, exact, served = both_ways(db, "SELECT sum(z * (1 - a)) FROM t WHERE z > a")
    assert served and got == exact
    ask = """SELECT estimate FROM kde_estimate('t', '{"z > a": true}', 'sum', 'z*(1-a)')"""
    assert db.run(ask) == exact
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        connect("alice").run(ask)
    db.run("ALTER TABLE t DROP a")
    assert listed(db) == []


@pytest.mark.parametrize("expression", ["a +", "a * nothing", "random() * a", "(SELECT 1) + a", "sum(a)", "1 + 2",
"own(a)",
                                        "a; DROP TABLE t", "a FROM t", "g || 1", "generate_series(1, a)",
                                        "a::regclass::oid::int"])  # fmt: skip
def test_a_bad_expression_is_quoted(db, expression):
    db.run("CREATE FUNCTION own(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END'")
    with pytest.raises(psycopg.Error) as raised:
        db.run("SELECT kde_build('t', 'id', measures => %s::text[])", [expression])
    assert raised.value.sqlstate != "XX000" and raised.value.diag.message_hint
    assert expression in raised.value.diag.message_primary or "which is not a number" in str(raised.value)


def test_a_build_that_needs_too_much_memory_is_refused(connect):
    session = connect()
    session.run(
        f"CREATE TABLE wide AS SELECT {', '.join(f'i AS c{n}' for n in range(16))} FROM generate_series(1, 300000) i"
    )
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match=r"needs about \d+ MB"):
        session.run("SELECT kde_build('wide', %s::text[], sample_size => 1000000)", [f"c{n}" for n in range(16)])


def test_the_few_rows_of_a_sparse_column_are_kept(db):
    db.run("""CREATE TABLE costs AS SELECT date '1990-01-01' + i * 7919 % 4500 AS day,
        CASE WHEN i % 53 = 0 THEN round(1.1 ^ (i % 149)) ELSE 0 END AS cost FROM generate_series(1, 10000) i""")
    db.run("SELECT kde_build('costs', ARRAY['day', 'cost'], sample_size => 2048)")
    for first in range(0, 4000, 97):
        days = f"FROM costs WHERE day - date '1990-01-01' BETWEEN {first} AND {first + 200}"
        assert db.one(f"SELECT approx_sum(cost) {days}") == pytest.approx(float(db.one(f"SELECT sum(cost) {days}")))
    assert db.notices == []


def test_pairs_count_two_of_many_columns_with_any_workers(connect):
    session = connect()
    session.load_nyc()
    build = "SELECT kde_build('nyc', ARRAY['scheduled', 'dep_time', 'dep_delay', 'arr_delay', 'air_time', 'distance'])"
    stored = f"{build}; SELECT md5(content) FROM kdeaqp_catalog.stored"
    assert session.one(stored) == session.one(f"SET max_parallel_workers_per_gather = 0; {stored}")
    for low in range(-20, 60, 9):
        box = f"FROM nyc WHERE arr_delay BETWEEN {low} AND {low + 37} AND air_time BETWEEN 77 AND 191"
        assert session.one(f"SELECT approx_count(*) {box}") == pytest.approx(
            session.one(f"SELECT count(*) {box}"), 0.004
        )
