"""A seven-column synopsis beside a bit-packed sample of the same bytes, and sums of a heavy tail."""

import json
import math
import random
from collections.abc import Callable
from statistics import quantiles

from accuracy import Box, where
from cluster import Session, running
from report import table

COLUMNS = ["scheduled", "dep_time", "dep_delay", "arr_time", "arr_delay", "air_time", "distance"]
BOXES, FEWEST_ROWS = 100, 300
COSTS = """SELECT setseed(0.3); CREATE TABLE costs AS SELECT date '1990-01-01' + (random() * 4500)::int AS day,
    CASE WHEN random() < 0.98 THEN 0 ELSE round(1000 / (1 - random()) ^ 1.2)::bigint END AS cost
    FROM generate_series(1, 10000)"""


def count(session: Session, source: str, box: Box) -> int:
    return int(session.one(f"SELECT count(*) FROM {source} WHERE {where(box)}"))


def draw_boxes(session: Session, constrained: int) -> list[tuple[Box, int]]:
    rng, boxes = random.Random(constrained), list[tuple[Box, int]]()
    rows = sorted(session.run(f"SELECT {', '.join(COLUMNS)} FROM nyc WHERE air_time IS NOT NULL AND flight % 20 = 1"))
    while len(boxes) < BOXES:
        box = {
            COLUMNS[c]: sorted(row[c] for row in rng.sample(rows, 2))
            for c in rng.sample(range(len(COLUMNS)), constrained)
        }
        if (truth := count(session, "nyc", box)) >= FEWEST_ROWS:
            boxes.append((box, truth))
    return boxes


def errors(pairs: list[tuple[float, float]]) -> str:
    cuts = quantiles([100 * abs(estimate / truth - 1) for estimate, truth in pairs], n=20)
    return f"{cuts[9]:.2f} / {cuts[18]:.1f}"


def heavy_tail(session: Session) -> str:
    session.run(f"{COSTS}; SELECT kde_build('costs', ARRAY['day', 'cost'], sample_size => 2048)")
    rng, pairs = random.Random(1), list[tuple[float, float]]()
    while len(pairs) < 300:
        first, last = sorted(rng.sample(range(4500), 2))
        days = f"day - date '1990-01-01' BETWEEN {first} AND {last}"
        estimate, truth = (
            session.one(f"SELECT {call}(cost) FROM costs WHERE {days}") for call in ("approx_sum", "sum")
        )
        if truth and last - first > 45:
            pairs.append((estimate, float(truth)))
    return errors(pairs)


def wide() -> None:
    with running() as server:
        session = server.connect()
        session.load_nyc()
        session.run("CREATE EXTENSION kdeaqp; SET max_parallel_workers_per_gather = 0")
        sets = [draw_boxes(session, constrained) for constrained in (2, 3, 5)]

        def row(name: str, size: int, estimate: Callable[[Box], float]) -> list[str]:
            return [
                name,
                *(errors([(estimate(box), truth) for box, truth in boxes]) for boxes in sets),
                f"{size / 1e6:.2f} MB",
            ]

        def ask(box: Box) -> float:
            return float(session.one("SELECT estimate FROM kde_estimate('nyc', %s)", json.dumps(box, default=str)))

        rows = []
        for method in ("normal", "lscv_scalar", "lscv_diagonal", "lscv_full", "plugin"):
            size = session.one(f"SELECT bytes FROM kde_build('nyc', ARRAY{COLUMNS}, method => '{method}')")
            rows.append(row(f"kdeaqp, {method}", size, ask))
        bits = sum(math.ceil(math.log2(session.one(f"SELECT count(DISTINCT {c}) + 1 FROM nyc"))) for c in COLUMNS)
        kept, total = 8 * size // bits, session.one("SELECT count(*) FROM nyc")
        session.run(f"SELECT setseed(0); CREATE TABLE drawn AS SELECT * FROM nyc ORDER BY random() LIMIT {kept}")
        rows.append(row(f"a sample of {kept} rows", size, lambda box: count(session, "drawn", box) * total / kept))
        table(
            "COUNT error in percent, median / 95th percentile",
            ["", "2 columns", "3 columns", "5 columns", "size"],
            rows,
        )
        print(f"\nSums of a heavy tail by date: {heavy_tail(session)}")
