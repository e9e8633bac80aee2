"""A value that is called exact is the server's, digit for digit. Any other has an interval that holds the server's."""

import random
import re
from decimal import Decimal

import pytest
from conftest import both_ways

COLUMNS = {
    "small": "(i * 7919 % 1009 - 200)::int",
    "huge": "(i * 7919 % 1009) * 9000000000000001",
    "price": "(i * 7919 % 100003 / 100.0)::numeric(12, 2)",
    "mixed": "trim_scale((i * 31 % 1000) / 8.0)",
    "long": "(i % 211 + 1) / 7.0::numeric(30, 22)",
    "measured": "(i * 7919 % 40009 / 9973.0 - 1)::float8",
    "counted": "(i * 31 % 500)::float8",
    "single": "(i * 7919 % 4001 / 3.0)::float4",
    "zeros": "(CASE i % 3 WHEN 0 THEN '-0' WHEN 1 THEN '0' ELSE '-2.5' END)::float8",
}
ARGUMENTS = [
    "{x}",
    "{x}",
    "{x}",
    "-{x}",
    "{x} + 1",
    "{x} * 1.8 + 32",
    "{x} * 0.10",
    "{x} / 3.0",
    "({x} + 0.1) - 0.1",
    "({x} + 1e17) - 1e17",
    "{x}::float8",
    "{x}::float8 / 7",
    "{x}::float4",
    "{x}::numeric",
    "{x} + small",
    "CASE WHEN g = 1 THEN {x} ELSE 0 END",
    "coalesce({x}, 1.500)",
]
AGGREGATES = [
    "sum({})",
    "avg({})",
    "min({})",
    "max({})",
    "stddev({})",
    "var_pop({})",
    "percentile_disc(0.37) WITHIN GROUP (ORDER BY {})",
    "percentile_cont(0.37) WITHIN GROUP (ORDER BY {})",
]
SHAPES = ["SELECT {} FROM v", "SELECT {} FROM v WHERE g <> 2", "SELECT {} FROM v GROUP BY g ORDER BY g"]
NAMES = "ARRAY" + str(list(COLUMNS))
LAYOUTS = {
    "whole": (900, [f"kde_build('v', {NAMES}, group_by => '{{g}}')"]),
    "measures": (6000, [f"kde_build('v', '{{}}', group_by => '{{g}}', measures => {NAMES})"]),
    "axes": (6000, [f"kde_build('v', '{name}', group_by => '{{g}}', sample_size => 512)" for name in COLUMNS]),
}


def rows_sql(first, last):
    values = ", ".join(f"CASE WHEN i % 17 > 0 THEN {value} END AS {name}" for name, value in COLUMNS.items())
    return f"SELECT i::int % 4 AS g, {values} FROM generate_series({first}::bigint, {last}) i"


def as_sent(session, query):
    result = session.connection.execute(query.encode()).pgresult
    return [result.get_value(row, 0) for row in range(result.ntuples)]


def compare(session, query):
    """Fails on a wrong answer. Returns 'exact', 'estimated' or 'scanned'."""
    session.run("SET kdeaqp.approximate = off")
    truth = as_sent(session, query)
    session.run("SET kdeaqp.approximate = on")
    session.notices.clear()
    got = as_sent(session, query)
    found = re.search(r"served.*widest interval (\S+)%", " ".join(session.notices))
    if found is None or float(found[1]) == 0:
        assert got == truth, query
        return "exact" if found else "scanned"
    # The report shows two digits, and the interval of an estimate holds only 95% of the time.
    share = Decimal(found[1]) / 100 * Decimal("1.1")
    share = share if share < Decimal("1e-4") else 3 * share
    for ours, theirs in zip(got, truth, strict=True):
        ours, theirs = Decimal(ours.decode()), Decimal(theirs.decode())
        assert abs(ours - theirs) <= share * abs(ours), query
    return "estimated"


@pytest.mark.parametrize("appended", [0, 40])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_exact_is_identical_and_intervals_hold(connect, layout, appended):
    session, (rows, builds) = connect(), LAYOUTS[layout]
    session.run(f"CREATE TABLE v AS {rows_sql(1, rows)}")
    session.run(f"SELECT {', '.join(builds)}")
    session.run(f"INSERT INTO v {rows_sql(rows + 1, rows + appended)}")
    session.run("SELECT kde_approximate(true); SET kdeaqp.report = notice")
    choose = random.Random(f"{layout} {appended}").choice
    outcomes = [
        compare(session, choose(SHAPES).format(choose(AGGREGATES).format(choose(ARGUMENTS).format(x=column))))
        for column in COLUMNS
        for _ in range(60)
    ]
    assert outcomes.count("exact") > 100 and outcomes.count("estimated") > 100


@pytest.mark.parametrize(
    "query",
    [
        "SELECT sum(small) FROM v",
        "SELECT avg(huge) FROM v",
        "SELECT avg(price * 2 + 1) FROM v",
        "SELECT sum(small::float8) FROM v",
        "SELECT max(measured * 1.8 + 32) FROM v",
        "SELECT min(price / 3.0) FROM v",
    ],
)
def test_what_can_be_exact_is(connect, query):
    session = connect()
    session.run(f"CREATE TABLE v AS {rows_sql(1, 6000)}")
    session.run(f"SELECT {LAYOUTS['measures'][1][0]}; SET kdeaqp.report = notice")
    assert compare(session, query) == "exact"


@pytest.mark.parametrize(
    "key", ["mixed::text", "scale(mixed)", "zeros::text", "atan2(zeros, -1)", "length(long::text)"]
)
def test_keys_that_look_at_digits(connect, key):
    session = connect()
    session.run(f"CREATE TABLE v AS {rows_sql(1, 900)}")
    session.run(f"SELECT {LAYOUTS['whole'][1][0]}; SET kdeaqp.report = notice")
    compare(session, f"SELECT count(*) FROM v GROUP BY {key} ORDER BY {key}")


@pytest.mark.parametrize("aggregate", ["min(mixed)", "sum(measured)", "max(zeros)", "stddev(small)"])
def test_no_error_allowed_means_exact(connect, aggregate):
    session = connect()
    session.run(f"CREATE TABLE v AS {rows_sql(1, 6000)}")
    session.run(f"SELECT {LAYOUTS['measures'][1][0]}; SET kdeaqp.report = notice")
    assert compare(session, f"SELECT {aggregate} FROM v") == "estimated"
    session.run("SET kdeaqp.max_error = 0")
    assert compare(session, f"SELECT {aggregate} FROM v") == "scanned"


@pytest.mark.parametrize(
    "value, query",
    [
        ("i % 30 / 3.0 / 7", "SELECT avg(x) FROM v WHERE x > 1.3809523809523809"),
        ("(1e20 + i % 10)::numeric(30, 0)", "SELECT avg(x) FROM v WHERE x > 100000000000000000004"),
        ("(i % 200 - 100) / 10.0::float8", "SELECT min(x * 0) FROM v"),
        ("(i % 200 - 100) / 10.0::float8", "SELECT max(x * 0) FROM v"),
        ("CASE WHEN i % 3 > 0 THEN i % 20 END::numeric(4, 1)", "SELECT min(coalesce(x, 0)) FROM v"),
        ("i % 10 * 5e-324::float8", "SELECT sum(x * 1.1) FROM v"),
    ],
)
def test_edges_of_what_a_key_holds(connect, value, query):
    session = connect()
    session.run(f"CREATE TABLE v AS SELECT {value} AS x FROM generate_series(1, 900) i")
    session.run("SELECT kde_build('v', 'x'); SET kdeaqp.report = notice")
    assert compare(session, query) != "exact"


@pytest.mark.parametrize("value", ["1700000000000000001 + i", "(1e11 + i * 0.000001)::numeric(18, 6)"])
def test_bounds_hold_a_sum_with_more_digits_than_a_double(connect, value):
    session = connect()
    session.run(f"CREATE TABLE v AS SELECT {value} AS x FROM generate_series(1, 500) i; SELECT kde_build('v', 'x')")
    (low, high, at_least, at_most), *_ = session.run(
        "SELECT low, high, at_least, at_most FROM kde_estimate('v', '{}', 'sum', 'x')"
    )
    assert at_least <= low < session.one("SELECT sum(x) FROM v") < high <= at_most


def test_an_answer_whose_certain_bounds_meet_is_the_true_one(connect):
    """With a few rows to a cell, the ends of the bins often settle a count that the model would put elsewhere."""
    session = connect()
    session.run("""CREATE TABLE sparse AS SELECT i AS n, i % 100 AS hundred, i % 20 AS twenty, 'k' || i % 676 AS label
        FROM generate_series(0, 9999) i; ANALYZE sparse;
        SELECT kde_build('sparse', '{n, hundred, twenty}'::text[], group_by => '{label}', sample_size => 8192)""")
    calls = "{0}count(*), {0}sum(hundred), {0}sum(twenty)"
    errors = "approx_count_error(*), approx_sum_error(hundred), approx_sum_error(twenty)"
    settled = 0
    for value in range(0, 100, 3):
        for condition in (f"hundred = {value}", f"hundred < {value}", f"hundred = {value} AND twenty = {value % 20}"):
            rows = f"FROM sparse WHERE {condition} AND n <> 2"
            got = session.run(f"SELECT {calls.format('approx_')}, {errors} {rows}")[0]
            exact = session.run(f"SELECT {calls.format('')} {rows}")[0]
            for answer, error, truth in zip(got[:3], got[3:], exact, strict=True):
                assert error != 0 or answer == truth, rows
                settled += error == 0
    assert settled > 30


def test_a_total_of_zeros_that_may_be_null_is_not_called_exact(connect):
    session = connect()
    session.run("""CREATE TABLE zeros AS SELECT i AS x, i * 7919 % 1000 AS y, 0 AS zero
        FROM generate_series(1, 50000) i; ANALYZE zeros;
        SELECT kde_build('zeros', '{x, y, zero}'::text[], sample_size => 256)""")
    calls = "approx_sum(zero), approx_sum_error(zero), approx_avg(zero), approx_avg_error(zero)"
    empty_boxes = 0
    for start in range(12000, 13000, 50):
        rows = f"FROM zeros WHERE x BETWEEN {start} AND {start + 100} AND y BETWEEN 100 AND 107"
        if session.one(f"SELECT sum(zero) {rows}") is None:
            assert session.run(f"SELECT {calls} {rows}")[0][1::2] == (None, None), rows
            empty_boxes += session.one(f"SELECT approx_sum(zero) {rows}") == 0
    assert empty_boxes > 0
    assert session.run(f"SELECT {calls} FROM zeros WHERE x BETWEEN 12345 AND 34567") == [(0, 0, 0, 0)]


@pytest.mark.parametrize("rare, condition", [("NULL", "q IS NULL"), ("'NaN'", "q = 'NaN'"), ("1e6", "q > 1000")])
def test_the_textbook_estimator_does_not_deny_what_its_sample_missed(connect, rare, condition):
    session = connect()
    session.run(f"""CREATE TABLE v AS SELECT CASE WHEN i = 12345 THEN {rare} ELSE i % 10 END::float8 AS q, i % 3 AS g
        FROM (SELECT i::numeric FROM generate_series(1, 50000) i) s;
        SELECT kde_build('v', 'q', group_by => '{{g}}', calibrate => false, sample_size => 256)""")
    assert session.one(f"SELECT approx_count_error(*) FROM v WHERE {condition}") >= 1
    for query in [
        f"SELECT count(*) FROM v WHERE {condition}",
        f"SELECT max(g) FROM v WHERE {condition}",
        f"SELECT g FROM v WHERE {condition} GROUP BY 1",
        f"SELECT {condition} FROM v GROUP BY 1 ORDER BY 1",
    ]:
        got, exact, _ = both_ways(session, query)
        assert got == exact, query
    assert both_ways(session, "SELECT g, count(*) FROM v GROUP BY 1")[2]


@pytest.mark.parametrize("option", ["calibrate => false", "scan => 'sample'"])
def test_a_sample_of_equal_values_gives_no_interval(connect, option):
    session = connect()
    session.run(f"""CREATE TABLE v AS SELECT i AS x, 0 AS flag, 1 AS cost FROM generate_series(1, 300000) i; ANALYZE v;
        SELECT kde_build('v', '{{x, flag, cost}}'::text[], sample_size => 256, {option})""")
    assert session.run("SELECT approx_sum(flag), approx_sum_error(flag), approx_avg_error(cost) FROM v") == [
        (0, None, None)
    ]
    for call in ["sum(flag)", "avg(cost)", "sum(2 * cost)", "sum(flag) > 0"]:
        assert not both_ways(session, f"SELECT {call} FROM v")[2], call


@pytest.mark.parametrize("columns", [2, 3, 5, 16])
@pytest.mark.parametrize("rows", [5, 900, 50000])
def test_rows_that_are_null_throughout(connect, columns, rows):
    """Such a row is stored in fewer bytes than it has columns, and small integers leave none to spare."""
    session = connect()
    names = [f"c{c}" for c in range(columns)]
    values = ", ".join(f"CASE WHEN i % 5 > 0 THEN i % {c + 3} END AS c{c}" for c in range(columns))
    session.run(f"CREATE TABLE v AS SELECT {values} FROM generate_series(1, {rows}) i")
    session.run(f"SELECT kde_build('v', ARRAY{names})")
    got, exact, served = both_ways(session, f"SELECT count(*), count(c0), sum({names[-1]}) FROM v")
    assert served and got == exact
