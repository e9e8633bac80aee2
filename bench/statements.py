"""What a statement costs: served, beside version 1.1; refused, beside the exact plan; and in memory, when rescanned."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from statistics import geometric_mean, median

from cluster import Session, running
from releases import ArchivedRelease
from report import duration, table
from speed import ONE, THREE, Row, load, ratio

SETUP = """CREATE TABLE airports AS SELECT origin, left(origin, 1) AS region FROM flights GROUP BY 1;
    CREATE TABLE parts (LIKE flights) PARTITION BY RANGE (departed);
    DO $$ BEGIN FOR part IN 0..25 LOOP
        EXECUTE format('CREATE TABLE part%s PARTITION OF parts FOR VALUES FROM (%L) TO (%L)',
                       part, date '2001-01-01' + 7 * part, date '2001-01-08' + 7 * part);
    END LOOP; END $$;
    INSERT INTO parts SELECT * FROM flights WHERE departed < '2001-07-01' AND distance % 4 = 0;
    CREATE INDEX ON flights (distance)"""
BUILD = f"""SELECT kde_build('flights', ARRAY['departed', 'delay'], group_by => '{{origin}}'),
    kde_build('flights', {ONE}), kde_build('flights', {THREE}), kde_build('parts', 'departed')"""
MINUTES = "departed BETWEEN '2001-02-03 07:13' AND '2001-04-05 16:41'"
DAILY = "SELECT departed::date AS day, count(*) AS n FROM flights GROUP BY 1"
SERVED = {
    "a daily series": "SELECT date_trunc('day', departed), count(*), avg(delay) FROM flights GROUP BY 1 ORDER BY 1",
    "its counts alone": DAILY + " ORDER BY 1",
    "over 26 partitions": "SELECT departed::date, count(*) FROM parts GROUP BY 1 ORDER BY 1",
    "its running total": f"SELECT day, sum(n) OVER (ORDER BY day) FROM ({DAILY}) d",
    "one count": "SELECT count(*) FROM flights WHERE origin = 'SFO'",
    "by month and origin": "SELECT date_trunc('month', departed), origin, avg(delay) FROM flights GROUP BY 1, 2",
    "the top ten": "SELECT origin, count(*) FROM flights GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
    "the top three, estimated": f"""SELECT origin, count(*) FROM flights WHERE {MINUTES}
        GROUP BY 1 ORDER BY 2 DESC LIMIT 3""",
    "a join": "SELECT region, count(*), avg(delay) FROM flights JOIN airports USING (origin) GROUP BY 1",
    "eight rescans": """SELECT sum((SELECT count(*) FROM flights JOIN airports USING (origin)
        WHERE region <= chr(65 + i))) FROM generate_series(1, 8) i""",
    "ROLLUP": "SELECT extract(month FROM departed), count(*) FROM flights GROUP BY ROLLUP (1)",
}
BOX = "delay BETWEEN $1 AND $2 AND distance BETWEEN 300 AND 800 AND departed > '2001-02-03'"
PREPARED = {
    "a prepared box": "SELECT approx_count(delay, $1::int, $2::int) FROM flights",
    "the same, with count(*)": "SELECT count(*) FROM flights WHERE delay BETWEEN $1 AND $2",
    "a prepared box on three columns": f"SELECT approx_count(*) FROM flights WHERE {BOX}",
    "the same three, with count(*)": f"SELECT count(*) FROM flights WHERE {BOX}",
}
CUT = BOX.replace("$1", "3").replace("$2", "40")
REFUSED = {
    "a box": f"SELECT count(*) FROM flights WHERE {CUT}",
    "by day and origin": f"SELECT departed::date, origin, avg(delay) FROM flights WHERE {MINUTES} GROUP BY 1, 2",
    "a join": f"SELECT region, count(*) FROM flights JOIN airports USING (origin) WHERE {MINUTES} GROUP BY 1",
    "LIMIT, in the order of an index": "SELECT distance, stddev(delay) FROM flights GROUP BY 1 ORDER BY 1 LIMIT 3",
    "LIMIT, by the estimate": f"""SELECT origin, count(*) FROM flights WHERE {MINUTES}
        GROUP BY 1 ORDER BY 2 DESC LIMIT 5""",
    "percentiles by month": """SELECT date_trunc('month', departed),
        percentile_cont(0.5) WITHIN GROUP (ORDER BY delay), percentile_cont(0.9) WITHIN GROUP (ORDER BY distance)
        FROM flights WHERE departed < '2001-03-03' GROUP BY 1""",
    "a correlated subquery": f"""SELECT (SELECT count(*) FROM flights WHERE {CUT} AND delay > least_delay)
        FROM generate_series(5, 7) least_delay""",
    "a few rows by an index": "SELECT count(*) FROM flights WHERE distance = 21",
    "a column with no synopsis": "SELECT count(*) FROM flights WHERE distance = 21 AND destination = 'LGA'",
}
RESCANS = """SELECT sum((SELECT count(*) FROM flights JOIN airports USING (origin)
    WHERE region <= chr(65 + i % 26) AND departed < date '2001-02-01' + i % 90)) FROM generate_series(1, {}) i"""
Run = Callable[[], object]


def alternate(runs: Sequence[Run], turns: int) -> list[list[float]]:
    """The times of each. They take turns, so that all see the same machine."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(turns):
        for run, own in zip(runs, times, strict=True):
            start = time.perf_counter()
            run()
            own.append(time.perf_counter() - start)
    return times


@contextmanager
def on_one_core(*sessions: Session) -> Iterator[None]:
    """Waking a backend on another core takes as long as a small query, and the scheduler may favour either one."""
    cores = os.sched_getaffinity(0)
    processes = [0, *(session.pid for session in sessions)]
    for process in processes:
        os.sched_setaffinity(process, {min(cores)})
    yield
    for process in processes:
        os.sched_setaffinity(process, cores)


def sender(session: Session, sql: str) -> Run:
    return lambda: session.connection.pgconn.exec_(sql.encode())


def prepared_sender(session: Session, name: str, sql: str) -> Run:
    connection = session.connection.pgconn
    connection.prepare(name.encode(), sql.encode())
    return lambda: connection.exec_prepared(name.encode(), [b"3", b"40"])


def require_report(session: Session, sql: str, served: bool) -> None:
    session.run(f"BEGIN; SET LOCAL kdeaqp.report = notice; {sql}; COMMIT")
    if session.notices[-1].startswith("kdeaqp: served") != served:
        raise RuntimeError(f"{sql}: {session.notices[-1]}")


def served_rows(now: Session, before: Session) -> list[Row]:
    runs = {}
    for name, sql in SERVED.items():
        require_report(now, sql, served=True)
        require_report(before, sql, served=True)
        runs[name] = [sender(now, sql), sender(before, sql)]
    for number, (name, sql) in enumerate(PREPARED.items()):
        runs[name] = [prepared_sender(session, f"box{number}", sql) for session in (now, before)]
    with on_one_core(now, before):
        times = {name: [median(own) for own in alternate(pair, 1000)] for name, pair in runs.items()}
    mean = geometric_mean(new / old for new, old in times.values())
    return [*(ratio(name, new, "1.1", old) for name, (new, old) in times.items()), ["all", "", "", "", f"{mean:.2f}×"]]


def refused_rows(approximate: Session, exact: Session) -> list[Row]:
    rows = []
    approximate.run("SET kdeaqp.max_error = 1e-9")
    for name, sql in REFUSED.items():
        require_report(approximate, sql, served=False)
        refused, alone = map(min, alternate([sender(approximate, sql), sender(exact, sql)], 25))
        rows.append([*ratio(name, refused, "approximation off", alone), duration(1.1 * alone + 0.001)])
    approximate.run("RESET kdeaqp.max_error")
    return rows


def memory_after_rescans(session: Session, rescans: int) -> int:
    """The backend's peak, in kB."""
    require_report(session, RESCANS.format(rescans), served=True)
    return session.status("VmHWM")


def prepare(session: Session) -> Session:
    load(session)
    session.run(SETUP)
    session.run("VACUUM ANALYZE")
    session.run(BUILD)
    session.run("SELECT kde_approximate(true)")
    return session


def statements() -> None:
    _, binaries = ArchivedRelease("1.1").install("bench", optimisation="")
    settings = ["max_wal_size=8GB", "autovacuum=off"]
    with running(settings) as server, running(settings, binaries=binaries) as old:
        now, before = prepare(server.connect()), prepare(old.connect())
        header = ["statement", "time", "against", "its time", "ratio"]
        table("Served statements, on 3,000,000 rows", header, served_rows(now, before))
        table("Refused statements", [*header, "1.1 times, plus 1 ms"], refused_rows(now, server.connect()))
        session = server.connect()
        # The longer statement would load the JIT compiler, which takes 80 MB.
        session.run("SELECT kde_approximate(true); SET jit = off")
        few, many = memory_after_rescans(session, 200), memory_after_rescans(session, 20_000)
        print(f"\nA backend's peak memory is {few} kB after 200 rescans of a join, and {many} kB after 20,000.")
