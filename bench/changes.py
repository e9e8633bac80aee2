"""What tracking costs writers and readers, and how a busy table is served with nobody's help."""

import os
import re
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from cluster import Server, Session, running, wait_until
from report import table, three_digits
from speed import Row, ratio, timed

ROWS = 3_000_000
COLUMNS = (
    "id bigserial PRIMARY KEY, created_at timestamptz, status text, country text, amount numeric(10, 2), "
    "quantity int, visits int DEFAULT 0, note text"
)
LISTED = "created_at, status, country, amount, quantity, note"
BUILD = "SELECT kde_build('tracked', 'created_at', group_by => '{status, country}', measures => '{amount, quantity}')"
SERIES = "SELECT date_trunc('day', created_at), count(*), sum(quantity) FROM tracked GROUP BY 1 ORDER BY 1"
SOME_ID = f"\\set id random(1, {ROWS})\n"
NEW_ORDER = "timestamptz '2025-07-01' + :id * interval '20 ms', 'new', 'c1', 19.99, 2, 'a note'"
INSERT = f"INSERT INTO %s ({LISTED}) VALUES ({NEW_ORDER});"
UPDATE = "UPDATE %s SET quantity = quantity + 1, status = 'paid' WHERE id = :id;"
OTHER_UPDATE = "UPDATE %s SET visits = visits + 1 WHERE id = :id;"
DELETE = "DELETE FROM %s WHERE id = :id;"
SETTINGS = ["max_wal_size=16GB", "shared_buffers=1GB", "timezone=UTC"]
BULK_ROWS = 100_000
TURNS = 7
STEADY_SECONDS = int(os.environ.get("KDE_STEADY_SECONDS", "600"))
TRANSACTIONS_A_SECOND = 300


def orders(count: int) -> str:
    """Half a year of them, in the order of their times."""
    return f"""SELECT timestamptz '2025-01-01' + i * interval '181 days' / {count},
        (ARRAY['new', 'paid', 'sent', 'lost'])[1 + abs(hashint4(i) / 2) % 4], 'c' || abs(hashint4(-i) / 2) % 20,
        abs(hashint4(i + 7) / 2) % 50000 / 100.0, 1 + abs(hashint4(i + 9) / 2) % 9, 'a note'
        FROM generate_series(1, {count}) i"""


def create_orders(session: Session, name: str) -> None:
    session.run(f"CREATE TABLE {name} ({COLUMNS}); INSERT INTO {name} ({LISTED}) {orders(ROWS)}")
    session.run(f"VACUUM ANALYZE {name}")


def script_file(server: Server, name: str, script: str) -> str:
    path = server.home / f"{name}.sql"
    path.write_text(SOME_ID + script + "\n")
    return str(path)


def one_statement(server: Server, what: str, statement: str, protocol: str) -> Row:
    """One run of pgbench picks between the two tables at random, so that both see the same machine."""
    files = [script_file(server, name, statement % name) for name in ("tracked", "plain")]
    output = server.tool("pgbench", "-n", "-M", protocol, "-T", 8, "-f", files[0], "-f", files[1])
    tracked, plain = (float(mean) / 1000 for mean in re.findall(r"- latency average = ([\d.]+) ms", output))
    return ratio(f"{what}, {protocol}", tracked, "no synopsis", plain)


def in_bulk(session: Session, what: str, statement: str) -> Row:
    """The statement has the table's name, and a number for each turn."""
    times: dict[str, list[float]] = {"tracked": [], "plain": []}
    for turn in range(TURNS):
        session.run("CALL kde_maintain()")
        for name in sorted(times, reverse=turn % 2 == 0):
            times[name].append(timed(session, statement.format(name=name, first=turn * BULK_ROWS), 1))
    return ratio(what, min(times["tracked"]), "no synopsis", min(times["plain"]))


def bulk_writes(server: Server, session: Session) -> list[Row]:
    file = server.home / "orders.tsv"
    some = f"id > {{first}} AND id <= {{first}} + {BULK_ROWS}"
    session.run(f"COPY ({orders(BULK_ROWS)}) TO '{file}'")
    return [
        in_bulk(session, "COPY", f"COPY {{name}} ({LISTED}) FROM '{file}'"),
        in_bulk(session, "UPDATE of many rows", f"UPDATE {{name}} SET quantity = quantity + 1 WHERE {some}"),
        in_bulk(session, "the same, of untracked columns", f"UPDATE {{name}} SET visits = 1 WHERE {some}"),
    ]


def series_with_changes(server: Server, what: str) -> Row:
    session = server.connect()
    pending = session.one("SELECT pending_changes FROM kde_synopses")
    exact = timed(session, SERIES)
    rows = session.run(SERIES)
    session.run("SELECT kde_approximate(true, 0)")
    if session.run(SERIES) != rows or "Exact Plan Ran: false" not in session.plan(SERIES, "ANALYZE"):
        raise RuntimeError("the series was not served exactly")
    return ratio(f"a daily series, {what} ({pending} images)", timed(session, SERIES, 20), "the exact query", exact)


def reads(server: Server, session: Session) -> list[Row]:
    share = ROWS // 100
    session.run(BUILD)
    rows = [series_with_changes(server, "with nothing pending")]
    session.run(f"INSERT INTO tracked ({LISTED}) {orders(share)} ORDER BY random()")
    rows.append(series_with_changes(server, "1% inserted"))
    session.run("CALL kde_maintain()")

    session.run("UPDATE tracked SET quantity = quantity + 1 WHERE id % 100 = 0")
    rows.append(series_with_changes(server, "1% updated"))
    fold = timed(session, "CALL kde_maintain()", 1)
    session.run("VACUUM kdeaqp_catalog.changes")

    script = script_file(server, "update", UPDATE % "tracked")
    server.tool("pgbench", "-n", "-M", "prepared", "-t", share, "-f", script)
    rows.append(series_with_changes(server, "1% updated, a row to a transaction"))
    session.run("CALL kde_maintain()")
    session.run("UPDATE tracked SET quantity = quantity + 1 WHERE id <= 100")
    small_fold = timed(session, "CALL kde_maintain()", 1)

    build = timed(session, BUILD, 1)
    return [*rows, ratio("a fold of 100 updates", small_fold, "a build", build), ratio("of 1%", fold, "a build", build)]


def changes() -> None:
    with running([*SETTINGS, "autovacuum=off", "kdeaqp.auto_refresh=off"]) as server:
        session = server.connect()
        session.run("CREATE EXTENSION kdeaqp")
        for name in ("tracked", "plain"):
            create_orders(session, name)
        session.run(BUILD)
        rows = bulk_writes(server, session)
        for what, statement in [("INSERT", INSERT), ("UPDATE", UPDATE), ("UPDATE of untracked columns", OTHER_UPDATE)]:
            for protocol in ("simple", "prepared"):
                session.run("CALL kde_maintain()")
                rows.append(one_statement(server, f"one {what}", statement, protocol))
        session.run("DROP TABLE tracked, plain")
        create_orders(session, "tracked")
        rows += reads(server, session)
    table("Tables that change", ["work", "time", "against", "its time", "ratio"], rows)


def is_served_exactly(session: Session, compares: bool) -> bool:
    session.notices.clear()
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL kdeaqp.approximate = on")
    got = session.run(SERIES)
    if compares and got != session.run(f"SET LOCAL kdeaqp.approximate = off; {SERIES}"):
        raise RuntimeError("a series differs from the exact one")
    session.run("COMMIT")
    return any(notice.startswith("kdeaqp: served") for notice in session.notices)


def watch(server: Server, deadline: float) -> tuple[list[bool], list[float]]:
    """Whether each series was served, and the times of those that were not also compared with the exact one."""
    served: list[bool] = []
    times: list[float] = []
    session = server.connect()
    session.run("LOAD 'kdeaqp'; SET kdeaqp.report = notice; SET kdeaqp.max_error = 0")
    while time.monotonic() < deadline:
        compares, start = len(served) % 50 == 0, time.perf_counter()
        served.append(is_served_exactly(session, compares))
        times += [] if compares else [time.perf_counter() - start]
        time.sleep(0.2)
    return served, times


def log_sizes(session: Session, deadline: float) -> list[tuple[int, int]]:
    sizes = []
    while time.monotonic() < deadline:
        sizes += session.run(
            "SELECT pg_total_relation_size('kdeaqp_catalog.changes'), pending_changes FROM kde_synopses"
        )
        time.sleep(1)
    return sizes


def steady() -> None:
    settings = [*SETTINGS, "hot_standby_feedback=on"]
    with running(settings) as primary, running(settings, standby_of=primary) as standby, ThreadPoolExecutor() as pool:
        session = primary.connect()
        session.run("CREATE EXTENSION kdeaqp")
        create_orders(session, "tracked")
        session.run(BUILD)
        written = session.one("SELECT pg_current_wal_insert_lsn()::text")
        wait_until(lambda: standby.connect().one("SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn", written), 300)

        mix = [("insert", INSERT, 5), ("update", UPDATE, 4), ("delete", DELETE, 1)]
        files = [f"--file={script_file(primary, name, sql % 'tracked')}@{weight}" for name, sql, weight in mix]
        deadline = time.monotonic() + STEADY_SECONDS
        writers = pool.submit(
            primary.tool, "pgbench", "-n", "-c", 2, "-R", TRANSACTIONS_A_SECOND, "-T", STEADY_SECONDS, *files
        )
        watchers = [pool.submit(watch, server, deadline) for server in (primary, standby)]
        sizes = log_sizes(session, deadline)
        rate = float(re.findall(r"tps = ([\d.]+)", writers.result())[0])

        rows: list[Row] = []
        for name, watcher in zip(("primary", "standby"), watchers, strict=True):
            served, times = watcher.result()
            share = f"{sum(served)} of {len(served)}"
            rows.append(
                [f"series served on the {name}", share, f"median {three_digits(1000 * statistics.median(times))} ms"]
            )
        for quarter in range(4):
            part = sizes[quarter * len(sizes) // 4 : (quarter + 1) * len(sizes) // 4]
            largest, pending = (max(column) for column in zip(*part, strict=True))
            rows.append(
                [f"the log at its largest in quarter {quarter + 1}", f"{largest // 1024} kB", f"{pending} images"]
            )
    table(f"{STEADY_SECONDS} seconds beside {rate:.0f} transactions a second", ["", "", ""], rows)
