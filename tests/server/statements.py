"""Seeded statements in the shapes that BI tools write, over a fact table f and two small tables."""

from decimal import Decimal

import pytest

ZONES = ["UTC", "America/New_York", "Asia/Kolkata", "America/St_Johns", "Australia/Lord_Howe"]
SETUP = """SELECT setseed(0.25);
CREATE TABLE f AS SELECT
    timestamptz '2006-09-20+00' + floor(random() * 50 * 288) * interval '5 min' AS at,
    timestamp '2006-03-20' + floor(random() * 30 * 96) * interval '15 min' AS local,
    CASE WHEN random() > 0.06 THEN (exp(random() * 5) - 20)::int END AS x,
    CASE WHEN random() > 0.03 THEN round((random() * 90)::numeric, 2) END AS price,
    random() * 50 + 1 AS weight, (1 + random() * 9)::int AS units,
    nullif(chr(97 + floor(random() ^ 2 * 6)::int), 'f') AS kind, floor(random() * 4)::int AS shop,
    CASE WHEN random() > 0.1 THEN random() > 0.3 END AS paid
FROM generate_series(1, {rows});
CREATE TABLE kinds (kind text, family text, rate numeric);
INSERT INTO kinds VALUES ('a', 'one', 1.5), ('b', 'one', 2), ('b', 'Two', 0.25), ('c', NULL, NULL), (NULL, 'none', 3);
CREATE TABLE shops (shop int PRIMARY KEY, city text, size int);
INSERT INTO shops VALUES (0, 'North', 10), (1, 'South', -4), (3, 'North', 7), (9, 'West', 1);
ANALYZE"""
BUILD = """SELECT kde_build('f', ARRAY['at', 'local', 'x', 'price'], group_by => ARRAY['kind', 'shop', 'paid',
    'x > units'],
    measures => ARRAY['weight', 'units', 'price * units'], sample_size => {points}, max_bytes => {bytes})"""

GROUP_KEYS = ["f.kind", "f.shop", "paid", "upper(f.kind)", "f.shop % 2", "coalesce(f.kind, '?') || f.shop", "x > units",
              "CASE WHEN paid THEN 'yes' WHEN f.shop > 1 THEN 'far' END", 'lower(f.kind) COLLATE "C"']  # fmt: skip
TIME_KEYS = [
    "at::date", "date_trunc('week', at)", "date_trunc('month', at AT TIME ZONE 'Europe/Berlin')",
    "floor(extract(epoch FROM at) / 604800) * 604800", "date_trunc('week', at + interval '1 day') - interval '1 day'",
    "extract(dow FROM at)", "to_char(at, 'YYYY-MM')", "to_char(at, 'Dy')", "extract(hour FROM at)",
    "date_trunc('day', at, 'America/St_Johns')", "date_bin('3 days', at, '2006-01-01')",
    "extract(quarter FROM at)::int",
]  # fmt: skip
LOCAL_KEYS = ["local::date", "(local AT TIME ZONE 'America/New_York')::date",
"date_trunc('day', local + interval '1 month')",
              "date_trunc('week', local::timestamptz)", "to_char(local, 'IW')"]  # fmt: skip
NUMBER_KEYS = ["floor(x / 20.0) * 20", "x / 25", "x - x % 50", "coalesce(x, 0) > 15", "width_bucket(x, -20, 130, 3)",
               "CASE WHEN x < 0 THEN 'early' WHEN x <= 15 THEN 'fine' WHEN x IS NOT NULL THEN 'late' END"]  # fmt: skip
GROUP_CONDITIONS = [
    "f.kind = 'a'", "f.kind NOT IN ('a', 'c')", "f.kind LIKE 'b%' OR f.shop = 1", "paid IS NOT TRUE", "NOT paid",
    "f.kind <> 'b' OR f.kind IS NULL", "f.shop BETWEEN 1 AND 2", "f.kind = 'nothing'", "x > units",
    "f.kind IN (SELECT kind FROM kinds WHERE rate > 1)", "NOT EXISTS (SELECT FROM shops s WHERE s.shop = f.shop)",
    "f.shop NOT IN (SELECT shop FROM shops WHERE size > 8)", "f.shop < (SELECT max(shop) - 7 FROM shops)",
]  # fmt: skip


def moment(rng, months):
    return f"'2006-{rng.choice(months)}-{rng.randint(1, 29):02} {rng.choice(['00:00', '00:00', '02:30', '13:37'])}'"


def time_condition(rng):
    a, b = sorted(moment(rng, ["09", "10", "10", "11"]) for _ in range(2))
    return rng.choice([f"at BETWEEN {a} AND {b}", f"at >= {a}::timestamp", f"at::date < {b}::date",
    "extract(isodow FROM at) < 6",
                       f"at AT TIME ZONE 'America/St_Johns' < {b}", f"at + interval '1 day' > {a}",
                       f"at < {a} OR paid"])  # fmt: skip


def local_condition(rng):
    a = rng.choice([moment(rng, ["03", "04"]), "'2006-04-02 02:30'", "'2006-04-02 03:00'"])
    return rng.choice(
        [f"local < {a}::timestamptz", f"local >= {a}", f"local::date = {a}::date", "extract(day FROM local) > 9"]
    )


def number_condition(rng):
    a = rng.choice([0, 5, 15, 20, 37, 60])
    return rng.choice([f"x > {a}", f"x >= {a}", f"coalesce(x, 0) <= {a}", "x IS NULL", f"x * 2 - 1 < {a}",
    f"x NOT IN ({a}, -19)",
                       f"x < {a} OR f.kind = 'a'", f"(x > {a}) IS NOT TRUE", f"abs(x) > {a}"])  # fmt: skip


AXES = [
    (TIME_KEYS, time_condition),
    (TIME_KEYS, time_condition),
    (LOCAL_KEYS, local_condition),
    (NUMBER_KEYS, number_condition),
]
AGGREGATES = [
    "count(*)", "count(*)", "sum(1)", "count(x)", "count(f.kind)", "sum(x)", "avg(x)", "sum(price)", "avg(price)",
    "sum(weight)",
    "avg(weight)", "sum(price * units)", "sum(x * 1.5 + 2)", "avg(x::float8)", "sum(-units)", "sum(weight / 4)",
    "sum(units * f.shop)",
    "sum(CASE WHEN paid THEN price ELSE 0 END)", "count(CASE WHEN f.shop = 1 THEN 1 END)", "avg(coalesce(x, 100))",
    "sum(units + weight)", "sum(coalesce(x, 0) - coalesce(price, 1))", "sum(x - price)", "count(*) - count(x)",
    "sum(price) / nullif(sum(units), 0)", "sum(units) / 7", "min(x)", "max(price)", "max(-2 * x)", "min(at)",
    "max(f.kind)", "bool_and(paid)",
    "stddev(x)", "var_pop(weight)", "stddev_pop(price)", "count(DISTINCT f.kind)", "sum(DISTINCT f.shop)",
    "percentile_cont(0.5) WITHIN GROUP (ORDER BY x)", "percentile_disc(0.9) WITHIN GROUP (ORDER BY price)",
    "count(*) FILTER (WHERE x > 15)", "avg(price) FILTER (WHERE paid)", "sum(CASE WHEN x > 15 THEN 1 ELSE 0.0 END)",
    "sum(CAST(units AS numeric(12, 2)))",
]  # fmt: skip
JOINS = [
    (
        "JOIN kinds k ON k.kind = f.kind",
        ["family"],
        ["sum(rate)", "sum(units * rate)"],
        ["rate < 2", "family LIKE 'o%'"],
    ),
    ("LEFT JOIN kinds k USING (kind)", ["family", "lower(family)"], ["count(family)", "max(rate)"], ["family IS NULL"]),
    (
        "JOIN shops s ON s.shop = f.shop",
        ["city"],
        ["avg(size)", "sum(size * x)"],
        ["size > 0", "size > f.shop OR paid"],
    ),
    (
        "LEFT JOIN shops s ON s.shop = f.shop AND paid LEFT JOIN kinds k ON k.kind = f.kind",
        ["city", "family"],
        ["min(city)"],
        ["true"],
    ),
]


def statement(rng, mixed_axes):
    """Returns the text, and how many of its first columns are keys. Its rows come in a definite order."""
    axis_keys, axis_condition = rng.choice(AXES)
    join, join_keys, join_aggregates, join_conditions = rng.choice(JOINS) if rng.random() < 0.25 else ("", [], [], [])
    keys = rng.sample(GROUP_KEYS + join_keys * 4, rng.choice([0, 0, 1, 1, 2])) + rng.sample(
        axis_keys, rng.choice([0, 1])
    )
    keys = list(dict.fromkeys(keys))
    conditions = rng.sample(GROUP_CONDITIONS + join_conditions * 3, rng.choice([0, 0, 1, 2]))
    conditions += [axis_condition(rng) for _ in range(rng.choice([0, 1, 1]))]
    conditions += [rng.choice(AXES)[1](rng)] if rng.random() < mixed_axes else []
    values = rng.sample(AGGREGATES + join_aggregates * 6, rng.choice([1, 1, 2]))
    source = f"FROM f {join} WHERE " + (" AND ".join(f"({c})" for c in conditions) or "true")
    listed = ", ".join(
        [f"{key} AS k{i}" for i, key in enumerate(keys)] + [f"{v} AS v{i}" for i, v in enumerate(values)]
    )
    if not keys:
        return f"SELECT {listed} {source}", 0
    names, by = ", ".join(f"k{i}" for i in range(len(keys))), ", ".join(keys)
    grouped, counted = (
        f"SELECT {listed} {source} GROUP BY {by}",
        f"SELECT {listed}, count(*) AS n {source} GROUP BY {by}",
    )
    return rng.choice([
        *[(f"{grouped} ORDER BY {names}", len(keys))] * 5,
        (f"{grouped} HAVING count(*) > {rng.choice([3, 40, 900])} ORDER BY {names}", len(keys)),
        (f"{grouped} ORDER BY count(*) DESC, {names} LIMIT 3", len(keys)),
        (f"SELECT grouping({by}) AS g, {listed} {source} GROUP BY {rng.choice(['ROLLUP', 'CUBE'])} ({by}) "
        f"ORDER BY g, {names}", len(keys) + 1),
        (f"WITH c AS ({counted}) SELECT {names}, v0, n - lag(n) OVER (ORDER BY {names}) FROM c ORDER BY {names}",
        len(keys)),
        (f"SELECT {names}, sum(n) OVER (ORDER BY {names}), n / sum(n) OVER () FROM ({counted}) c ORDER BY {names}",
        len(keys)),
        (f"SELECT DISTINCT {', '.join(f'{key} AS k{i}' for i, key in enumerate(keys))} {source} ORDER BY {names}",
        len(keys)),
        (f"SELECT 1 AS part, * FROM ({grouped}) a UNION ALL SELECT 2, * FROM ({grouped}) b ORDER BY part, {names}",
        len(keys) + 1),
    ])  # fmt: skip


def close(one, other, tolerance=1e-9):
    if isinstance(one, float | Decimal | int) and isinstance(other, float | Decimal | int):
        return float(one) == pytest.approx(float(other), rel=tolerance, abs=1e-9, nan_ok=True)
    return one == other
