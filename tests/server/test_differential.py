"""Seeded random queries, with the approx_ aggregates and with the plain ones."""

import random
from decimal import Decimal

import pytest

SETUP = """SELECT setseed(0.5); SET TimeZone = 'Europe/Berlin';
CREATE TABLE d AS SELECT
    CASE WHEN random() > 0.05 THEN (random() * 100 - 30)::int END AS i, (random() * 60)::bigint AS big,
    CASE WHEN random() > 0.02 THEN round((random() * 70)::numeric, 2) END AS n, (random() * 50)::real AS r,
    CASE WHEN random() < 0.99 THEN random() * 80 - 10 ELSE ('{NaN,Infinity,-Infinity}'::float8[])[1 + k % 3] END AS f,
    date '2024-01-01' + (random() * 80)::int AS day, timestamp '2024-01-01' + random() * interval '80 days' AS ts,
    timestamptz '2024-01-01' + random() * interval '120 days' AS tz,
    nullif(chr(97 + (random() * 4)::int), 'e')::varchar(5) AS g, (random() * 2)::smallint AS h, k
FROM generate_series(1, {rows}) k"""
NUMBERS, TIMES = ["i", "big", "n", "r", "f"], ["day", "ts", "tz"]
KEYS = [
    "g",
    "h",
    "g, h",
    "width_bucket(i, 0, 50, 5)",
    "width_bucket(n, 60, 5, 4), g",
    "date_trunc('week', ts)",
    "date_trunc('month', tz), h",
    "date_trunc('month', day)",
    "width_bucket(big, ARRAY[5, 20, 21])",
]
UNSUPPORTED = ["k < 900", "i < k", "random() < 2"]
EXPRESSIONS = ["i < big", "i + 1 > 5", "(i < 5 OR n > 30)", "g LIKE 'a%'", "abs(f) < 20", "n::int = 7"]


def bound(rng, column):
    if rng.random() < 0.02:
        return "NULL"
    if column in TIMES:
        moment = f"'2024-{rng.randint(1, 3):02}-{rng.randint(1, 28):02} {rng.choice(['00:00', '13:37'])}'"
        return (
            "'infinity'" if rng.random() < 0.02 else moment + rng.choice(["", "::date", "::timestamp", "::timestamptz"])
        )
    whole, fraction = rng.randint(-35, 80), f"{rng.uniform(-35, 80):.2f}"
    return rng.choice(
        [
            str(whole),
            f"({whole})::bigint",
            fraction,
            f"({fraction})::float8",
            f"({fraction})::real",
            str(whole),
            "'NaN'::float8" if rng.random() < 0.1 else "1e30",
        ]
    )


def condition(rng):
    column = rng.choice(NUMBERS + TIMES)
    a, b, c = (bound(rng, column) for _ in range(3))
    operator = rng.choice(["<", "<=", "=", ">=", ">", "<>"])
    return rng.choice(
        [
            f"{column} {operator} {a}",
            f"{a} {operator} {column}",
            f"{column} BETWEEN {a} AND {b}",
            f"{column} NOT BETWEEN SYMMETRIC {a} AND {b}",
            f"({column} < {a} OR {column} BETWEEN {b} AND {c} OR {column} IS NULL)",
            f"{column} {rng.choice(['', 'NOT '])}IN ({a}, {b}, {c})",
            f"{column} IS {rng.choice(['', 'NOT ', 'NOT '])}NULL",
            rng.choice(["g = 'a'", "g IN ('b', 'c', 'z')", "g IS NULL", "h = 1", "h <> 2", "ts::date = '2024-02-02'"]),
            rng.choice(EXPRESSIONS),
        ]
    )


def aggregate(rng):
    column = rng.choice(["i", "big", "n", "f", "r::float8"])
    call = rng.choice(
        ["{p}count(*)", "{p}count(g)", f"{{p}}count({column})", f"{{p}}sum({column})", f"{{p}}avg({column})"]
    )
    return call + (f" FILTER (WHERE {condition(rng)})" if rng.random() < 0.25 else "")


def same(one, other):
    if isinstance(one, float | Decimal) or isinstance(other, float | Decimal):
        return None not in (one, other) and float(one) == pytest.approx(float(other), rel=1e-9, abs=1e-9, nan_ok=True)
    return one == other


def prepare(session, rows, sample_size):
    session.run(SETUP.replace("{rows}", str(rows)))
    session.run(f"SELECT kde_build('d', ARRAY{NUMBERS + TIMES}, group_by => '{{g, h}}', sample_size => {sample_size})")


def test_a_whole_table_answers_as_postgres_does(connect):
    session, rng, served = connect(), random.Random(1), 0
    prepare(session, 1500, 2048)
    for _ in range(1500):
        supported = rng.random() < 0.85
        conditions = [condition(rng) for _ in range(rng.randint(0, 3))] + (
            [] if supported else [rng.choice(UNSUPPORTED)]
        )
        keys = rng.choice(KEYS) if rng.random() < 0.4 else ""
        query = f"SELECT {keys + ', ' if keys else ''}{aggregate(rng)}, {aggregate(rng)} FROM d "
        query += f"WHERE {' AND '.join(conditions) or 'true'}"
        query += f" GROUP BY {keys} ORDER BY {keys}" if keys else ""
        approximate, exact = session.run(query.format(p="approx_")), session.run(query.format(p=""))
        assert len(approximate) == len(exact), query
        assert all(
            same(a, e) for row, truth in zip(approximate, exact, strict=True) for a, e in zip(row, truth, strict=True)
        ), query
        plan = session.plan(query.format(p="approx_"))
        assert ("kdeaqp" in plan) == supported or "One-Time Filter: false" in plan, query
        served += "kdeaqp" in plan
    assert served > 1150


def test_counts_stay_inside_the_certain_bounds(connect):
    session, rng = connect(), random.Random(2)
    prepare(session, 12000, 1024)
    for _ in range(600):
        box = {
            column: sorted(round(rng.uniform(-20, 70), 1) for _ in range(2))
            for column in rng.sample(NUMBERS, rng.randint(1, 3))
        }
        where = " AND ".join(f"{column} BETWEEN {low} AND {high}" for column, (low, high) in box.items())
        estimate, _, _, least, most = session.run("SELECT * FROM kde_estimate('d', %s)", str(box).replace("'", '"'))[0]
        assert least <= session.one(f"SELECT count(*) FROM d WHERE {where}") <= most, where
        assert session.one(f"SELECT approx_count(*) FROM d WHERE {where}") == pytest.approx(estimate, abs=0.5001), where
