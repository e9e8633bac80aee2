"""Query latency, build time, refreshes, partitions and shards, each as a ratio within this run."""

import os
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path

from cluster import Server, Session, attach_shard, running
from report import duration, table, three_digits

ONE, THREE = "'delay'", "ARRAY['distance', 'delay', 'departed']"
EXACT = "SELECT count(*), sum(delay) FROM flights WHERE delay BETWEEN 0 AND 15"
RANGES = (
    "\\set a random(-20, 20)\n\\set b :a + random(1, 60)\n\\set c random(100, 1000)\n\\set d :c + random(100, 1000)\n"
)
WHERE_THREE = (
    "delay BETWEEN :a AND :b AND distance BETWEEN :c AND :d AND departed BETWEEN '2001-02-03' AND '2001-04-20'"
)
Row = list[object]


def fastest(run: Callable[[], object], runs: int) -> float:
    best = float("inf")
    for _ in range(runs):
        start = time.perf_counter()
        run()
        best = min(best, time.perf_counter() - start)
    return best


def timed(session: Session, sql: str, runs: int = 3) -> float:
    return fastest(lambda: session.run(sql), runs)


def pgbench_time(server: Server, script: str, *options: str) -> float:
    """The mean time of the script, over one second."""
    output = server.tool("pgbench", "-n", "-T", 1, "-f", "-", *options, stdin=script)
    return 1 / float(re.findall(r"tps = ([\d.]+)", output)[0])


def ratio(what: str, seconds: float, against: str, baseline: float) -> Row:
    return [what, duration(seconds), against, duration(baseline), f"{three_digits(seconds / baseline)}×"]


def latency(server: Server, what: str, query: str) -> Row:
    """Alternates with SELECT 1, so that both see the same machine."""
    times: list[list[float]] = [[], []]
    for turn in range(6):
        script = RANGES + (query if turn % 2 else "SELECT 1") + ";\n"
        times[turn % 2].append(pgbench_time(server, script, "-M", "prepared"))
    return ratio(what, min(times[1]), "SELECT 1", min(times[0]))


def load(session: Session) -> None:
    """KDE_FLIGHTS names the full 3,000,000 flights as csv.xz; otherwise the bundled tenth is repeated."""
    session.run("CREATE EXTENSION kdeaqp")
    if "KDE_FLIGHTS" in os.environ:
        session.load_flights("flights", Path(os.environ["KDE_FLIGHTS"]))
    else:
        session.load_flights("tenth")
        session.run("CREATE TABLE flights AS SELECT t.* FROM tenth t, generate_series(1, 10) ORDER BY departed")
    session.run("VACUUM ANALYZE")


def queries() -> None:
    with running() as server:
        session = server.connect()
        load(session)
        session.run(f"SELECT kde_build('flights', {ONE}), kde_build('flights', {THREE})")
        rows = [
            latency(server, "one column", "SELECT approx_count(delay, :a, :b) FROM flights"),
            latency(server, "three columns", f"SELECT approx_count(*) FROM flights WHERE {WHERE_THREE}"),
        ]
        for how in ("no index", "an index"):
            rows.append(
                latency(
                    server, f"exact, one column, {how}", "SELECT count(*) FROM flights WHERE delay BETWEEN :a AND :b"
                )
            )
            rows.append(
                latency(server, f"exact, three columns, {how}", f"SELECT count(*) FROM flights WHERE {WHERE_THREE}")
            )
            session.run("CREATE INDEX IF NOT EXISTS covering ON flights (delay, distance, departed)")
        session.run("CREATE TABLE parts (LIKE flights) PARTITION BY HASH (departed)")
        for part in range(100):
            session.run(f"CREATE TABLE part{part} PARTITION OF parts FOR VALUES WITH (MODULUS 100, REMAINDER {part})")
        session.run(f"INSERT INTO parts SELECT * FROM flights; SELECT kde_build('parts', {ONE})")
        session.run("VACUUM ANALYZE")
        rows.append(latency(server, "100 partitions", "SELECT approx_count(delay, :a, :b) FROM parts"))
    table("Queries on 3,000,000 rows", ["query", "time", "against", "its time", "ratio"], rows)


def peak_memory(server: Server, sql: str) -> int:
    """The most private memory, in kB, that a new connection holds while it runs the statement."""
    session, peak = server.connect(), 0
    worker = threading.Thread(target=session.run, args=(sql,))
    worker.start()
    while worker.is_alive():
        peak = max(peak, session.status("RssAnon"))
        time.sleep(0.003)
    return peak


def appends(session: Session) -> list[Row]:
    build = "SELECT kde_build('big', ARRAY['id', 'delay'], append_key => 'id')"
    session.run("CREATE INDEX ON big (id)")
    rebuild, refreshes = timed(session, build, 1), []
    for turn in range(20):
        session.run(
            f"INSERT INTO big SELECT *, {30_000_000 + turn * 300_000} + row_number() OVER () FROM flights "
            f"TABLESAMPLE SYSTEM (11) LIMIT 300000"
        )
        refreshes.append(timed(session, "SELECT kde_refresh('big')", 1))
    check = "SELECT median_error, p95_error FROM kde_check('big', 20)"
    appended = session.run(check)[0]
    session.run(build)
    fresh = session.run(check)[0]
    return [
        ratio("refresh after 1% more rows (median of 20)", sorted(refreshes)[10], "a rebuild", rebuild),
        [
            "error after 20 refreshes, median / p95",
            f"{appended[0]:.4%} / {appended[1]:.4%}",
            "a fresh build",
            f"{fresh[0]:.4%} / {fresh[1]:.4%}",
            "",
        ],
    ]


def sampled_coverage(session: Session) -> float:
    """The rows are stored in the order of this column, which is the worst case for a sample of blocks."""
    shares = []
    for seed in range(3):
        session.run("SELECT kde_drop('flights')")
        session.run(f"SELECT kde_build('flights', 'departed', scan => 'sample', seed => {seed})")
        shares.append(session.one(f"SELECT coverage FROM kde_check('flights', 100, {seed})"))
    return float(sum(shares) / len(shares))


def builds() -> None:
    with running(["max_wal_size=8GB", "autovacuum=off"]) as server:
        session = server.connect()
        load(session)
        exact = timed(session, EXACT, 7)
        small = {columns: timed(session, f"SELECT kde_build('flights', {columns})", 5) for columns in (ONE, THREE)}
        rows = [
            ratio("one column", small[ONE], "an exact query", exact),
            ratio("three columns", small[THREE], "an exact query", exact),
        ]
        session.run(
            "CREATE UNLOGGED TABLE big AS SELECT f.*, row_number() OVER () AS id FROM generate_series(1, 10), flights f"
        )
        session.run("VACUUM ANALYZE big")
        full, sampled = f"SELECT kde_build('%s', {THREE})", f"SELECT kde_build('%s', {THREE}, scan => 'sample')"
        rows.append(ratio("three columns, 30,000,000 rows", timed(session, full % "big", 1), "3,000,000", small[THREE]))
        large, base = peak_memory(server, full % "big"), peak_memory(server, full % "flights")
        rows.append(["its memory", f"{large // 1024} MB", "3,000,000", f"{base // 1024} MB", f"{large / base:.3g}×"])
        rows.append(
            ratio(
                "sampled, 30,000,000 rows",
                timed(session, sampled % "big"),
                "3,000,000",
                timed(session, sampled % "flights"),
            )
        )
        session.run("SELECT kde_drop('big')")
        rows += appends(session)
        coverage = sampled_coverage(session)
    table("Builds", ["build", "time", "against", "its time", "ratio"], rows)
    print(f"\nSampled 95% intervals cover {coverage:.1%} of 300 ranges of the time-ordered column.")


def shards() -> None:
    with running() as server, running() as east, running() as west:
        session = server.connect()
        session.run(
            "CREATE EXTENSION kdeaqp; CREATE TABLE flights (delay int, distance int, departed timestamp) "
            "PARTITION BY LIST ((delay % 2 = 0))"
        )
        for name, shard in (("east", east), ("west", west)):
            load(shard.connect())
            shard.connect().run(f"CREATE TABLE half AS SELECT * FROM flights WHERE (delay % 2 = 0) = {name == 'east'}")
            attach_shard(session, name, shard, ", extensions 'kdeaqp', fetch_size '10000'")
            session.run(
                f"CREATE FOREIGN TABLE {name} PARTITION OF flights FOR VALUES IN ({name == 'east'}) "
                f"SERVER {name} OPTIONS (table_name 'half')"
            )
        rows = [
            ratio(
                what,
                timed(session, f"SELECT kde_build('flights', {columns})"),
                "pulling the rows",
                timed(session, f"SELECT count(*) FROM (SELECT {listed} FROM flights OFFSET 0) s WHERE s IS NOT NULL"),
            )
            for what, columns, listed in (("one column", ONE, "delay"), ("three columns", THREE, "*"))
        ]
    table("Builds over two shards of 1,500,000 rows", ["build", "time", "against", "its time", "ratio"], rows)
