"""A fold brings a synopsis up to date from the log alone, and keeps it exact, small and honest."""

import random

import pytest
from conftest import both_ways
from statements import close

ROWS = 60000
TABLE = f"""CREATE TABLE s AS SELECT i AS id, timestamptz '2024-01-01+00' + i * interval '97 s' AS at,
    'g' || i % 5 AS g, abs(hashint4(i) / 2) % 1000 AS a, abs(hashint4(-i) / 2) % 5000 / 8.0::float8 AS f,
    (i % 900 / 100.0)::numeric(5, 2) + 0 AS n FROM generate_series(1, {ROWS}) i"""
BUILD = "SELECT kde_build('s', ARRAY['at', 'a'], group_by => '{{g}}', measures => '{{f, n}}', sample_size => 2048{})"
DAILY = "SELECT at::date, g, count(*), sum(a), sum(n) FROM s GROUP BY 1, 2 ORDER BY 1, 2"
ROOM = ", max_bytes => 1500000"


@pytest.fixture
def sales(connect):
    session = connect()
    session.run(f"SET timezone = 'Europe/Berlin'; {TABLE}")
    session.run(BUILD.format(ROOM))
    return session


def fold(session, change="SELECT 1"):
    """Returns what the refresh did, which is checked against whether it read the table."""
    session.run(change)
    scans = "SELECT pg_stat_get_xact_numscans('s'::regclass)"
    before = session.one(f"BEGIN; {scans}")
    action = session.one("SELECT action FROM kde_refresh('s', 0)")
    assert (session.one(scans) > before) == (action == "rebuilt")
    session.run("COMMIT")
    assert session.run("SELECT tracked, pending_changes, stale_fraction FROM kde_synopses") == [(True, 0, 0)]
    return action


def is_served(session, query):
    got, exact, served = both_ways(session, query)
    assert len(got) == len(exact)
    assert all(close(a, b) for one, other in zip(got, exact, strict=True) for a, b in zip(one, other, strict=True))
    return served


def segments(session):
    return session.one("SELECT count(*) FROM kdeaqp_catalog.stored")


def later_rows(first, count, group="'g' || i % 5"):
    return f"""INSERT INTO s SELECT i, timestamptz '2024-01-01+00' + i * interval '97 s', {group}, i % 1000, 1.5, 2.25
        FROM generate_series({first}, {first + count - 1}) i"""


def test_many_small_folds_add_no_segments(sales):
    for turn in range(70):
        change = f"""UPDATE s SET a = (a + 7) % 1000, g = 'g{turn % 7}' WHERE id % 3000 = {turn};
            DELETE FROM s WHERE id % 6000 = {turn + 100}; {later_rows(ROWS + 1 + 10 * turn, 10)}"""
        assert fold(sales, change) == "folded" and segments(sales) <= 5
        assert turn % 9 > 0 or is_served(sales, DAILY)
    size, rows = sales.run("SELECT bytes, row_count FROM kde_synopses")[0]
    assert rows == sales.one("SELECT count(id) FROM s")
    assert size < 1.2 * sales.one(BUILD.format(ROOM).replace("SELECT", "SELECT bytes FROM"))


def test_boxes_keep_their_bounds_and_intervals_after_large_folds(sales):
    assert fold(sales, "DELETE FROM s WHERE a < 300 AND id % 4 = 0") == "folded"
    assert fold(sales, "UPDATE s SET a = 1000 + a / 2 WHERE id % 11 = 0") == "folded"
    assert fold(sales, later_rows(ROWS + 1, 5000, "'new'")) == "appended"
    sales.run("DELETE FROM s WHERE id % 200 = 1")
    assert is_served(sales, DAILY)

    rng, covered = random.Random(1), 0
    for _ in range(150):
        low, start = (
            rng.randrange(1200),
            sales.one(f"SELECT (timestamptz '2024-01-01' + '{rng.randrange(10**5)} min')::text"),
        )
        aggregate = rng.choice(["count", "sum", "avg"])
        box = f"""{{"a": [{low}, {low + 333}], "at": ["{start}", null], "g": ["g1", "g2", "new"]}}"""
        where = f"a BETWEEN {low} AND {low + 333} AND at >= '{start}' AND g IN ('g1', 'g2', 'new')"
        exact = sales.one(f"SELECT {aggregate}(a)::float8 FROM s WHERE {where} AND id > 0") or 0
        least, low_end, high_end, most = sales.run(
            f"SELECT at_least, low, high, at_most FROM kde_estimate('s', '{box}', '{aggregate}', 'a')"
        )[0]
        assert exact == 0 or least - 1e-6 <= exact <= most + 1e-6
        covered += exact == 0 or low_end - 1e-6 <= exact <= high_end + 1e-6
    assert covered >= 0.92 * 150


@pytest.mark.parametrize("others", [0, 2000], ids=["recent", "in the grids"])
def test_an_extreme_is_in_doubt_only_where_its_row_has_gone(sales, others):
    sales.run(f"UPDATE s SET a = 5000 WHERE id = 7; {BUILD.format(ROOM)}")
    extremes = "SELECT min(a), max(a), max(at) FROM s WHERE g = '{}'"
    steps = [
        (f"UPDATE s SET n = 1 WHERE id IN (7, {ROWS - 3}) OR (id < {others} AND g = 'g0')", True),
        ("DELETE FROM s WHERE id = 7", False),
        ("INSERT INTO s (g, a) VALUES ('g2', 5001)", True),
    ]
    for change, is_known in steps:
        sales.run(f"{change}; UPDATE s SET f = f + 1 WHERE id < {5 * others} AND g = 'g0'")
        assert is_served(sales, extremes.format("g2")) == is_known and is_served(sales, extremes.format("g3"))
        assert fold(sales) != "rebuilt"
        assert is_served(sales, extremes.format("g2")) == is_known and is_served(sales, extremes.format("g3"))


@pytest.mark.parametrize("value", ["1e20", "1e300", "'NaN'", "'Infinity'"])
def test_a_value_that_swamps_a_sum_leaves_nothing_behind(sales, value):
    query = "SELECT sum(f), avg(f), var_pop(f) FROM s WHERE g = 'g2'"
    sales.run(f"UPDATE s SET f = {value} WHERE id = 7; {BUILD.format(ROOM)}")
    sales.run("DELETE FROM s WHERE id = 7")
    for step in ("SELECT 1", "CALL kde_maintain()"):
        sales.run(step)
        is_served(sales, query)
        assert is_served(sales, query.replace("g2", "g3"))
        approximate, exact = (sales.one(f"SELECT {name}(f) FROM s WHERE g = 'g2'") for name in ("approx_sum", "sum"))
        assert close(approximate, exact)
    assert is_served(sales, query) == value.startswith("1")


def test_deleted_values_are_forgotten_in_time(sales):
    is_stored = "SELECT bool_or('secret' = ANY (groups)) FROM kdeaqp_catalog.stored"
    sales.run(f"UPDATE s SET g = 'secret' WHERE id = 7; {BUILD.format(ROOM)}")
    assert fold(sales, "DELETE FROM s WHERE id = 7") == "folded" and sales.one(is_stored)
    assert fold(sales, "UPDATE kdeaqp_catalog.stored SET built_at = built_at - interval '11 min'") == "rebuilt"
    assert not sales.one(is_stored)


def test_what_came_and_went_leaves_no_trace(sales):
    before = sales.run("SELECT content FROM kdeaqp_catalog.stored")
    assert fold(sales, "INSERT INTO s (g, a, f) VALUES ('brief', 9999, 'NaN')") == "appended"
    assert fold(sales, "DELETE FROM s WHERE g = 'brief'") == "folded"
    assert sales.run("SELECT content FROM kdeaqp_catalog.stored") == before


@pytest.mark.parametrize("change, action", [
    ("UPDATE s SET n = 1.5 WHERE id = 1", "folded"),
    ("UPDATE s SET n = 1.125 WHERE id = 1", "rebuilt"),
    ("UPDATE s SET at = 'infinity', a = NULL, g = NULL WHERE id < 900", "folded"),
    ("UPDATE s SET at = at - interval '9 years 0.3 s' WHERE id < 900", "folded"),
    (later_rows(ROWS + 1, ROWS + 1), "rebuilt"),
    ("DELETE FROM s WHERE id % 2 = 0", "rebuilt"),
])  # fmt: skip
def test_what_a_fold_takes_and_what_needs_a_build(sales, change, action):
    assert fold(sales, change) == action
    assert is_served(sales, "SELECT g, count(*), sum(a), sum(n), count(at) FROM s GROUP BY 1 ORDER BY 1")
    assert is_served(sales, "SELECT date_trunc('month', at)::text, count(*) FROM s GROUP BY 1 ORDER BY 1")


def test_folds_stay_within_max_bytes(connect):
    session = connect()
    session.run(f"{TABLE}; {BUILD.format(', max_bytes => 150000')}")
    actions = []
    for turn in range(20):
        actions.append(fold(session, later_rows(ROWS + 1 + 700 * turn, 700)))
        assert session.one("SELECT bytes FROM kde_synopses") <= 150000
    assert actions.count("rebuilt") < len(actions) / 3


@pytest.mark.parametrize("option", ["scan => 'sample'", "calibrate => false"])
def test_a_sample_is_corrected_by_the_changes(connect, option):
    session = connect()
    session.run(f"{TABLE}; SELECT kde_build('s', 'a', group_by => '{{g}}', sample_size => 2048, {option})")
    ask = "SELECT estimate FROM kde_estimate('s', '{\"a\": [0, 499]}', 'sum', 'a')"
    before = session.one(ask)
    gone = session.one("WITH d AS (DELETE FROM s WHERE a < 450 AND id < 6000 RETURNING a) SELECT sum(a) FROM d")
    assert session.one(ask) == pytest.approx(before - gone)
    assert fold(session) == "folded" and session.one(ask) == pytest.approx(before - gone)
    session.run("DELETE FROM s WHERE g = 'g1'")
    assert 0 <= session.one("SELECT estimate FROM kde_estimate('s', '{\"g\": \"g1\"}')") < 0.02 * ROWS


def test_a_folded_synopsis_survives_a_dump(server, sales, connect):
    fold(sales, "UPDATE s SET a = a + 1 WHERE id % 10 = 0")
    fold(sales, "DELETE FROM s WHERE id < 99")
    ask = """SELECT g, approx_count(*), approx_sum(a) FROM s WHERE a < 333 AND at > '2024-01-09 03:07+00'
        GROUP BY 1 ORDER BY 1"""
    copy = connect()
    name = f"{sales.one('SELECT current_database()')}_copy"
    copy.run(f"CREATE DATABASE {name}")
    server.tool(
        "psql", "-v", "ON_ERROR_STOP=1", name, stdin=server.tool("pg_dump", sales.one("SELECT current_database()"))
    )
    restored = server.connect(name)
    assert restored.run(ask) == sales.run(ask) and segments(restored) == segments(sales) > 2
    assert restored.run("SELECT tracked, row_count FROM kde_synopses") == [(False, ROWS - 98)]
    restored.run("CALL kde_maintain()")
    assert restored.one("SELECT tracked FROM kde_synopses")


def test_building_one_synopsis_brings_the_others_along(sales):
    sales.run("SELECT kde_build('s', '100 / (a + 1)', sample_size => 64); UPDATE s SET a = -1 WHERE id = 5")
    sales.run("SELECT kde_build('s', 'n', sample_size => 64)")
    assert "division by zero" in sales.notices[-1] and is_served(sales, DAILY)
    assert sales.run("SELECT tracked, pending_changes FROM kde_synopses ORDER BY 1") == [
        (False, 0),
        (True, 0),
        (True, 0),
    ]
