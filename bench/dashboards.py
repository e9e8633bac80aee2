"""A dashboard of unchanged SQL on the flights, beside what people would use instead."""

import os
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import duckdb
from cluster import Session, running
from report import duration, table, three_digits
from speed import fastest, load, timed

BUILD = "SELECT kde_build('flights', ARRAY['departed', 'delay'], group_by => '{origin}')"
MARCH = "departed >= '2001-03-01' AND departed < '2001-04-01'"
ANY_MINUTES = "departed BETWEEN '2001-02-03 07:13' AND '2001-04-05 16:41'"
AVERAGE = "avg(delay)"
# The keys, the value and the condition of each chart.
CHARTS = {
    "delay by day": ("date_trunc('day', departed)", AVERAGE, "true"),
    "delay by month and origin": ("date_trunc('month', departed), origin", AVERAGE, "true"),
    "delay by origin in March": ("origin", AVERAGE, MARCH),
    "delay by origin between two minutes": ("origin", AVERAGE, ANY_MINUTES),
    "flights by day from SFO": ("date_trunc('day', departed)", "count(*)", "origin = 'SFO'"),
    "flights by week": ("date_trunc('week', departed)", "count(*)", "true"),
    "histogram of delays": ("floor(delay / 10.0)", "count(*)", "delay BETWEEN -30 AND 119"),
}
SHIFTED = ("date_trunc('day', departed + interval '5 hours 30 min'), origin", AVERAGE, MARCH)
ROLLUPS = """CREATE TABLE by_day AS SELECT date_trunc('day', departed) AS departed, origin, count(*) AS n,
        sum(delay) AS total FROM flights GROUP BY 1, 2;
    CREATE TABLE by_delay AS SELECT delay, count(*) AS n FROM flights GROUP BY 1; ANALYZE by_day, by_delay"""
Chart = tuple[str, str, str]
Rows = Sequence[Sequence[Any]]


def statement(chart: Chart, source: str = "flights", value: str | None = None) -> str:
    keys, usual, where = chart
    return f"SELECT {keys}, {value or usual} FROM {source} WHERE {where} GROUP BY {keys}"


def from_sample(chart: Chart) -> str:
    return statement(chart, "flights TABLESAMPLE SYSTEM (1)", None if chart[1] == AVERAGE else "100 * count(*)")


def from_rollup(chart: Chart) -> str:
    value = "sum(total) / sum(n)" if chart[1] == AVERAGE else "sum(n)"
    return statement(chart, "by_delay" if "delay" in chart[0] else "by_day", value)


def from_synopsis(chart: Chart) -> str:
    return statement(chart, value=f"approx_{chart[1]}")


def measure(session: Session, sql: str, runs: int) -> tuple[float, Rows]:
    """The time leaves out turning the rows into Python's objects, which would take longer than most answers."""
    rows = session.run(sql)
    return fastest(lambda: session.connection.pgconn.exec_(sql.encode()), runs), rows


def median_error(rows: Rows, exact: Rows) -> float:
    """A missing row counts as wholly wrong."""
    found = {tuple(row[:-1]): float(row[-1]) for row in rows}
    return median(abs(found.get(tuple(row[:-1]), 0) / float(row[-1]) - 1) for row in exact if row[-1])


def coverage(session: Session, chart: Chart) -> str:
    exact = {row[:-1]: float(row[-1]) for row in session.run(statement(chart))}
    rows = [
        row
        for row in session.run(statement(chart, value="approx_avg(delay), approx_avg_error(delay)"))
        if row[:-2] in exact
    ]
    covered = sum(abs(row[-2] - exact[row[:-2]]) <= (row[-1] or 0) + 1e-9 for row in rows) / len(rows)
    error = median_error([row[:-1] for row in rows], [(*key, value) for key, value in exact.items()])
    return f"median error {error:.2%}, coverage {covered:.1%}"


def copy_to_duckdb(session: Session) -> tuple[duckdb.DuckDBPyConnection, float, int]:
    scratch = Path(os.environ["SCRATCH"])
    with (
        (scratch / "flights.csv").open("wb") as file,
        session.connection.cursor().copy("COPY flights TO STDOUT CSV HEADER") as copy,
    ):
        for block in copy:
            file.write(block)
    (scratch / "flights.duckdb").unlink(missing_ok=True)
    duck = duckdb.connect(scratch / "flights.duckdb", config={"threads": len(os.sched_getaffinity(0))})
    start = time.perf_counter()
    duck.execute("CREATE TABLE flights AS SELECT * FROM read_csv(?)", [str(scratch / "flights.csv")])
    duck.execute("CHECKPOINT")
    return duck, time.perf_counter() - start, (scratch / "flights.duckdb").stat().st_size


def compare(session: Session, title: str, duck: duckdb.DuckDBPyConnection, duck_load: float, duck_bytes: int) -> None:
    build, size = timed(session, BUILD, 1), session.one("SELECT bytes FROM kde_synopses")
    rolling = timed(session, ROLLUPS, 1)
    rollup_bytes = session.one("SELECT pg_table_size('by_day') + pg_table_size('by_delay')")
    rows, against_duckdb = [], []
    for name, chart in CHARTS.items():
        slow, exact = measure(session, statement(chart), 1)
        others = [
            measure(session, from_synopsis(chart), 20),
            measure(session, from_sample(chart), 3),
            measure(session, from_rollup(chart), 5),
        ]
        ducks = fastest(partial(duck.execute, statement(chart)), 3)
        against_duckdb.append(ducks / others[0][0])
        cells = [f"{duration(seconds)}, {median_error(found, exact):.2%}" for seconds, found in others]
        rows.append([name, duration(slow), *cells, duration(ducks), f"{three_digits(slow / others[0][0])}×"])
    sizes = [
        f"{duration(seconds)}, {taken / 1e6:.1f} MB"
        for seconds, taken in ((build, size), (rolling, rollup_bytes), (duck_load, duck_bytes))
    ]
    rows.append(["set-up", "", sizes[0], "", *sizes[1:], ""])
    table(title, ["chart", "exact", "kdeaqp", "1% of blocks", "rollup tables", "DuckDB", "exact / kdeaqp"], rows)
    print(f"\nThe median chart is {three_digits(median(against_duckdb))} times as fast as DuckDB's.")
    session.run("DROP TABLE by_day, by_delay")


def dashboards() -> None:
    with running(["max_wal_size=8GB", "autovacuum=off"]) as server:
        session = server.connect()
        load(session)
        duck, seconds, size = copy_to_duckdb(session)
        compare(session, "A dashboard on 3,000,000 flights", duck, seconds, size)
        print("Between two minutes:", coverage(session, CHARTS["delay by origin between two minutes"]))
        print("By origin and a day that starts at 18:30:", coverage(session, SHIFTED))
        session.run("""CREATE UNLOGGED TABLE more AS SELECT f.* FROM flights f, generate_series(1, 10);
            DROP TABLE flights; ALTER TABLE more RENAME TO flights""")
        session.run("VACUUM ANALYZE flights")
        start = time.perf_counter()
        duck.execute(
            "CREATE OR REPLACE TABLE flights AS SELECT f.* FROM flights f, range(10) ORDER BY departed; CHECKPOINT"
        )
        size = (Path(os.environ["SCRATCH"]) / "flights.duckdb").stat().st_size
        compare(session, "A dashboard on 30,000,000 flights", duck, time.perf_counter() - start, size)
