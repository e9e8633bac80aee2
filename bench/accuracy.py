"""COUNT errors of the default synopsis and its rivals, on the bundled flights and on generated data."""

import json
import random
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial
from statistics import quantiles
from typing import Any

from cluster import Session, running
from report import chart, table

POINTS, BOXES = 4096, 200
GENERATED = """SELECT setseed(0.1); CREATE TABLE generated AS
    SELECT z AS normal, exp(2 * z) AS lognormal, z + 0.1 * w AS close, floor(random() * 20) + 0.02 * w AS clusters
    FROM (SELECT sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()) AS z, random() - random() AS w
          FROM generate_series(1, 300000)) s"""
CASES = [
    ("flights", ["delay"]),
    ("flights", ["departed"]),
    ("flights", ["distance", "delay"]),
    ("flights", ["distance", "delay", "departed"]),
    ("generated", ["lognormal"]),
    ("generated", ["normal", "close"]),
    ("generated", ["clusters", "lognormal", "normal", "close"]),
]
Box = dict[str, list[Any]]
Estimator = tuple[Callable[[Box], float], int]


def draw_boxes(session: Session, name: str, columns: list[str]) -> list[tuple[Box, int]]:
    """Ends are data values, and each range holds from 0.3% of the column to all of it."""
    rng, boxes = random.Random(1), list[tuple[Box, int]]()
    rows = sorted(session.run(f"SELECT {', '.join(columns)} FROM {name}"))
    values = [sorted(row[c] for row in rows) for c in range(len(columns))]
    while len(boxes) < BOXES:
        ends = []
        for column in values:
            width = int(len(rows) * 0.003 ** (rng.random() / len(columns)))
            start = rng.randrange(len(rows) - width)
            ends.append([column[start], column[start + width]])
        inside = rows[bisect_left(values[0], ends[0][0]) : bisect_right(values[0], ends[0][1])]
        for c, (low, high) in list(enumerate(ends))[1:]:
            inside = [row for row in inside if low <= row[c] <= high]
        if len(inside) >= 100:
            boxes.append((dict(zip(columns, ends, strict=True)), len(inside)))
    return boxes


def where(box: Box) -> str:
    return " AND ".join(f"{column} BETWEEN '{low}' AND '{high}'" for column, (low, high) in box.items())


def synopsis(session: Session, name: str, columns: list[str], calibrate: bool = True) -> Estimator:
    size = session.one(
        f"SELECT bytes FROM kde_build('{name}', ARRAY{columns}, sample_size => {POINTS}, calibrate => {calibrate})"
    )
    query = f"SELECT estimate FROM kde_estimate('{name}', %s)"
    return lambda box: session.one(query, json.dumps(box, default=str)), size


def plain_sample(session: Session, name: str, columns: list[str]) -> Estimator:
    session.run(
        f"DROP TABLE IF EXISTS drawn; CREATE TABLE drawn AS SELECT * FROM {name} ORDER BY random() LIMIT {POINTS}"
    )
    weight = session.one(f"SELECT count(*) FROM {name}") / POINTS
    size = session.one(f"SELECT sum({' + '.join(f'pg_column_size({c})' for c in columns)}) FROM drawn")
    return lambda box: weight * session.one(f"SELECT count(*) FROM drawn WHERE {where(box)}"), size


def planner(session: Session, name: str, columns: list[str]) -> Estimator:
    size = session.one(
        f"SELECT sum(pg_column_size(s)) FROM pg_stats s WHERE tablename = '{name}' AND attname = ANY(ARRAY{columns})"
    )
    explain = f"EXPLAIN (FORMAT json) SELECT * FROM {name} WHERE "
    return lambda box: session.one(explain + where(box))[0]["Plan"]["Plan Rows"], size


def tdigest(session: Session, name: str, columns: list[str]) -> Estimator:
    (column,) = columns

    def number(sql: str) -> str:
        return f"extract(epoch FROM {sql}::timestamp)::float8" if column == "departed" else f"{sql}::float8"

    session.run(
        f"DROP TABLE IF EXISTS digest; CREATE TABLE digest AS SELECT tdigest({number(column)}, 10000) "
        f"AS d, count(*) AS n FROM {name}"
    )
    half_step = 0.5 if name == "flights" else 0

    def estimate(box: Box) -> float:
        low, high = (number(f"'{end}'") for end in box[column])
        return float(
            session.one(
                f"SELECT max(n) * (tdigest_percentile_of(d, {high} + "
                f"{half_step}) - tdigest_percentile_of(d, {low} - {half_step})) FROM digest"
            )
        )

    return estimate, session.one("SELECT pg_column_size(d) FROM digest")


METHODS: dict[str, Callable[[Session, str, list[str]], Estimator]] = {
    "kdeaqp": synopsis,
    "textbook KDE": partial(synopsis, calibrate=False),
    "plain sample": plain_sample,
    "planner": planner,
    "tdigest": tdigest,
}


def accuracy() -> None:
    with running() as server:
        session = server.connect()
        session.load_flights("flights")
        session.run(f"CREATE EXTENSION kdeaqp; {GENERATED}; ANALYZE")
        has_tdigest = session.one("SELECT count(*) FROM pg_available_extensions WHERE name = 'tdigest'")
        if has_tdigest:
            session.run("CREATE EXTENSION tdigest")
        rows, bars = [], dict[str, dict[str, float]]()
        for name, columns in CASES:
            boxes, label = draw_boxes(session, name, columns), f"{name}: {', '.join(columns)}"
            row, short_label = [label], label if len(label) < 36 else f"{name}: {len(columns)} columns"
            for method, prepare in METHODS.items():
                if method == "tdigest" and (len(columns) > 1 or not has_tdigest):
                    row.append("")
                    continue
                estimate, size = prepare(session, name, columns)
                cuts = quantiles([100 * abs(estimate(box) - truth) / truth for box, truth in boxes], n=20)
                row.append(f"{cuts[9]:.2f} / {cuts[18]:.1f}, {size / 1000:.0f} kB")
                bars.setdefault(short_label, {})[method] = round(cuts[9], 3)
            session.run(f"SELECT kde_drop('{name}')")
            rows.append(row)
    table("COUNT error in percent, median / 95th percentile, and size", ["data", *METHODS], rows)
    chart("accuracy", "Median COUNT error in percent (logarithmic; shorter is better)", bars, 0.003)
