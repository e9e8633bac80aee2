"""What the extension costs on a server in use: new connections, partitions, and tables with no synopsis."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cluster import Server, Session, running
from report import table
from speed import ONE, THREE, Row, latency, load, ratio, timed

BOX = "count(*) FROM flights WHERE delay BETWEEN 3 AND 40 AND distance BETWEEN 300 AND 800 AND departed > '2001-02-03'"
NO_SYNOPSIS = "SELECT count(*) FROM pg_am WHERE oid > 0"
PARTITION_ROWS = 20_000


def first_query(server: Server, sql: str) -> float:
    return min(timed(server.connect(), sql, 1) for _ in range(5))


def memory_after(server: Server, sql: str) -> int:
    session = server.connect()
    session.run(sql)
    return session.status("RssAnon") // 1024


def partition(session: Session, name: str, parts: int, rows: int) -> None:
    session.run(f"CREATE TABLE {name} (LIKE flights, part int) PARTITION BY LIST (part)")
    for part in range(parts):
        session.run(f"CREATE TABLE {name}{part} PARTITION OF {name} FOR VALUES IN ({part})")
    session.run(f"INSERT INTO {name} SELECT *, row_number() OVER () % {parts} FROM flights LIMIT {parts * rows}")
    session.run(f"VACUUM ANALYZE {name}")
    session.run(f"SELECT kde_build('{name}', {ONE})")


@contextmanager
def inserts_elsewhere(server: Server) -> Iterator[None]:
    options = ["-n", "-R", 2000, "-T", 8, "-f", "-"]
    writer = threading.Thread(
        target=server.tool, args=["pgbench", *options], kwargs={"stdin": "INSERT INTO log VALUES (1);"}
    )
    writer.start()
    yield
    writer.join()


def partitions(server: Server, session: Session) -> list[Row]:
    partition(session, "hundred", 100, PARTITION_ROWS)
    partition(session, "many", 500, 6000)
    approximate, exact = (
        "SELECT approx_count(delay, 0, 15) FROM %s",
        "SELECT count(*) FROM %s WHERE delay BETWEEN 0 AND 15",
    )
    prepared = "SELECT approx_count(delay, :a, :b) FROM hundred"
    rows = [
        ratio(
            "first query, 100 partitions",
            first_query(server, approximate % "hundred"),
            "the exact query",
            first_query(server, exact % "hundred"),
        ),
        latency(server, "100 partitions", prepared),
    ]
    with inserts_elsewhere(server):
        rows.append(latency(server, "the same, beside 2,000 inserts a second", prepared))
    used, usual = memory_after(server, approximate % "many"), memory_after(server, exact % "many")
    return [*rows, ["private memory, 500 partitions", f"{used} MB", "the exact query", f"{usual} MB", ""]]


def with_and_without(session: Session, what: str, sql: str, runs: int) -> Row:
    times: dict[bool, list[float]] = {True: [], False: []}
    for turn in range(2 * runs):
        session.run(f"SET kdeaqp.approximate = {turn % 2 == 0}")
        times[turn % 2 == 0].append(timed(session, sql, 1))
    return ratio(what, min(times[True]), "approximation off", min(times[False]))


def wide_build(session: Session) -> Row:
    columns = ", ".join(f"{c} * z + 5 * random() AS c{c}" for c in range(16))
    session.run(f"CREATE TABLE wide AS SELECT {columns} FROM (SELECT random() AS z FROM generate_series(1, 1000000)) s")
    session.run("VACUUM ANALYZE wide")
    build = f"SELECT kde_build('wide', ARRAY{[f'c{c}' for c in range(16)]})"
    return ratio(
        "a build of 16 columns, 1,000,000 rows",
        timed(session, build, 1),
        "one of them",
        timed(session, "SELECT kde_build('wide', 'c0')", 1),
    )


def busy() -> None:
    with running(["max_wal_size=8GB", "autovacuum=off", "max_locks_per_transaction=256"]) as server:
        session = server.connect()
        load(session)
        session.run(f"CREATE TABLE log (n int); SELECT kde_build('flights', {THREE})")
        rows = [
            ratio(
                "first query, three columns",
                first_query(server, f"SELECT approx_{BOX}"),
                "the exact query",
                first_query(server, f"SELECT {BOX}"),
            )
        ]
        rows += [
            *partitions(server, session),
            with_and_without(session, "no synopsis", NO_SYNOPSIS, 500),
            wide_build(session),
        ]
    table("A server in use", ["work", "time", "against", "its time", "ratio"], rows)
