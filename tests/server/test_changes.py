"""Answers on tables that are being written to."""

import random
import threading
import time

import pytest
from cluster import running, wait_until
from conftest import both_ways, flush
from statements import close

EVENTS = """CREATE TABLE e (id serial, at timestamptz, kind text, amount int, note text);
    INSERT INTO e (at, kind, amount, note)
        SELECT timestamptz '2024-01-01+00' + i * interval '1 min', 'k' || i % 4, 1 + i % 50,
        repeat('x', i * 7 % 300) FROM generate_series(1, 20000) i"""
BUILD = "SELECT kde_build('e', ARRAY['at', 'amount'], group_by => '{kind}', sample_size => 1024, max_bytes => 400000)"
DASHBOARD = [
    ("SELECT count(*) FROM e", 0),
    ("SELECT count(*), sum(amount) FROM e WHERE at >= '2024-01-14+00'", 0),
    ("SELECT kind, count(*), avg(amount) FROM e GROUP BY 1 ORDER BY 1", 1),
    ("SELECT date_trunc('day', at), count(*), max(amount) FROM e GROUP BY 1 ORDER BY 1", 1),
]
SERIES = "CREATE TABLE s AS SELECT generate_series(1, 1000) AS x"


def insert(rows, kind="k1", day=15, width=10):
    return f"""INSERT INTO e (at, kind, amount, note)
        SELECT timestamptz '2024-01-{day:02}+00' + i * interval '1 s', '{kind}',
        1 + i % 90, repeat('y', {width}) FROM generate_series(1, {rows}) i"""


def check_promise(session):
    """Returns how many of the dashboard's queries were served."""
    served = 0
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    for query, keys in DASHBOARD:
        got, exact, was_served = both_ways(session, query)
        assert [row[:keys] for row in got] == [row[:keys] for row in exact], query
        assert all(close(a, b, 0.05) for x, y in zip(got, exact, strict=True) for a, b in zip(x, y, strict=True)), query
        served += was_served
    session.run("COMMIT")
    return served


@pytest.fixture
def events(connect):
    session = connect()
    session.run(EVENTS)
    session.run(BUILD)
    return session


def test_new_rows_are_in_every_answer(events):
    events.run(insert(1200, "new", 20))
    assert check_promise(events) == len(DASHBOARD)
    box = """SELECT estimate, at_least, at_most FROM kde_estimate('e', '{"kind": "new"}')"""
    assert events.run(box) == [(1200, 1200, 1200)]
    events.run("SET kdeaqp.read_new_rows = off")
    assert events.run(box) == [(0, 0, 1200)] and check_promise(events) == 0
    assert events.run("SELECT action FROM kde_refresh('e', 0)") == [("appended",)]
    assert events.run(box) == [(1200, 1200, 1200)]


def test_rows_put_into_old_pages_are_found(events):
    events.run("DELETE FROM e WHERE id % 5 = 0")
    events.run("VACUUM e")
    events.run(BUILD)
    events.run(insert(900, "late", 2))
    assert events.one("SELECT max((ctid::text::point)[0]) FROM e WHERE kind = 'late'") < 300
    assert check_promise(events) == len(DASHBOARD)
    assert events.run("SELECT action FROM kde_refresh('e', 0)") == [("appended",)]
    assert check_promise(events) == len(DASHBOARD) and events.one("SELECT row_count FROM kde_synopses") == 16900


def test_counted_changes_widen_until_lag_waives_them(events):
    events.run("DELETE FROM e WHERE id <= 100; UPDATE e SET amount = 1000000 WHERE id = 500")
    least, most = events.run("SELECT at_least, at_most FROM kde_estimate('e', '{}', 'sum', 'amount')")[0]
    assert least <= events.one("SELECT sum(amount) FROM e") <= most
    assert check_promise(events) == 1
    events.run("SET kdeaqp.max_lag = '1h'")
    assert all(both_ways(events, query)[2] for query, _ in DASHBOARD)


def test_counters_are_not_cached_for_a_transaction(connect):
    reader, writer = connect(), connect()
    reader.run(f"{SERIES}; SELECT kde_build('s', 'x'), kde_approximate(true)")
    assert reader.one("BEGIN; SELECT count(*) FROM s") == 1000
    writer.run("DELETE FROM s WHERE x > 100")
    flush(writer)
    assert reader.one("SELECT count(*) FROM s") == 100


def test_a_build_under_an_old_snapshot_sees_the_latest_rows(connect):
    builder, writer = connect(), connect()
    builder.run(SERIES)
    builder.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT kde_approximate(true)")
    writer.run("DELETE FROM s WHERE x > 100")
    assert builder.one("SELECT rows FROM kde_build('s', 'x')") == 100 and builder.one("SELECT count(*) FROM s") == 1000
    assert builder.one("COMMIT; SELECT count(*) FROM s") == 100


@pytest.mark.parametrize("before, after", [
    ("SET track_counts = off", "SELECT 1"),
    ("SELECT pg_stat_reset_single_table_counters('s'::regclass)",
    "SELECT pg_stat_reset_single_table_counters('s'::regclass)"),
])  # fmt: skip
def test_unknown_changes_run_exactly(connect, before, after):
    session = connect()
    for step in (
        SERIES,
        before,
        "SELECT kde_build('s', 'x', append_key => 'x')",
        "DELETE FROM s WHERE x <= 900",
        after,
    ):
        flush(session)
        session.run(step)
    assert session.one("SELECT stale_fraction FROM kde_synopses") is None
    assert both_ways(session, "SELECT count(*) FROM s") == ([(100,)], [(100,)], False)
    session.run("SELECT approx_count(*) FROM s; SELECT approx_count(*) FROM s")
    assert sum("as of the build" in notice for notice in session.notices) == 1
    assert session.run("SELECT action FROM kde_refresh('s')") == [("rebuilt",)]


def test_a_concurrent_refresh_retires(connect):
    session = connect()
    session.run(f"{SERIES}; CREATE MATERIALIZED VIEW m AS TABLE s; CREATE UNIQUE INDEX ON m (x)")
    session.run("SELECT kde_build('m', 'x'); DELETE FROM s WHERE x <= 20")
    assert session.one("REFRESH MATERIALIZED VIEW CONCURRENTLY m; SELECT approx_count(*) FROM m") == 980


def test_changes_count_partition_by_partition(connect):
    session = connect()
    session.run("""CREATE TABLE p (m int, v int) PARTITION BY LIST (m);
        CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
        CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2); INSERT INTO p SELECT 1 + i / 921, i
            FROM generate_series(1, 1000) i""")
    session.run("SELECT kde_build('p', 'v', group_by => '{m}'); DELETE FROM p WHERE m = 2")
    assert both_ways(session, "SELECT m, count(*) FROM p GROUP BY m")[0] == [(1, 920)]
    assert session.run("""SELECT at_least, at_most FROM kde_estimate('p', '{"m": 1}')""") == [(920, 920)]
    session.run("SELECT approx_count(*) FROM p WHERE m = 2")
    assert "table p2 is stale: about 100%" in session.notices[-1]


def random_change(rng):
    some = f"id % 97 = {rng.randrange(97)} AND id < {rng.choice([300, 30000])}"
    return rng.choice([
        *[insert(rng.choice([1, 40, 300]), rng.choice(["k1", "k2", f"n{rng.randrange(99)}"]), rng.randint(1, 25),
        rng.choice([0, 50, 900]))] * 6,
        f"UPDATE e SET amount = amount * 40, kind = 'moved' WHERE {some}", f"DELETE FROM e WHERE {some}",
        f"BEGIN; {insert(200)}; ROLLBACK",
        f"BEGIN; SAVEPOINT s; {insert(20)}; RELEASE s; {BUILD}; {insert(30)}; COMMIT",
        "VACUUM e", "VACUUM e", "VACUUM FULL e", "SELECT pg_stat_reset()", *["CALL kde_maintain()"] * 4,
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(2))
def test_random_histories_keep_the_promise(seed):
    rng, served = random.Random(seed), 0
    with running() as primary:
        primary.connect().run(f"CREATE EXTENSION kdeaqp; {EVENTS}; {BUILD}")
        for era in ("plain", "crashed", "promoted"):
            with running(standby_of=primary) as standby:
                if era == "crashed":
                    primary.stop("immediate")
                    primary.start()
                if era == "promoted":
                    primary.connect().run("DELETE FROM e WHERE id % 2 = 0")
                    rows = primary.connect().one("SELECT count(*) FROM e")
                    wait_until(lambda rows=rows: standby.connect().one("SELECT count(*) FROM e") == rows)
                    assert check_promise(standby.connect()) == 0
                    standby.connect().run("SELECT pg_promote()")
                server = standby if era == "promoted" else primary
                writer, reader = server.connect(), server.connect()
                for _ in range(35):
                    served += check_promise(reader)
                    writer.run(random_change(rng))
                    flush(writer)
    assert served > 150


def test_a_standby_serves_within_its_lag(server, events):
    with running(standby_of=server) as standby:
        reader = standby.connect(events.one("SELECT current_database()"))
        assert check_promise(reader) == 0
        events.run(insert(50, "new", width=1500))
        wait_until(lambda: reader.one("SELECT count(*) FROM e WHERE note LIKE 'y%'") == 50)
        reader.run("SET kdeaqp.max_lag = '1h'")
        assert check_promise(reader) == len(DASHBOARD)
        assert reader.one("SELECT served FROM kde_stats") == len(DASHBOARD)


def test_steady_inserts_are_served(connect):
    session, done = connect(), threading.Event()
    session.run(EVENTS.replace("20000", "100000"))

    def write(writer):
        rng = random.Random(0)
        while not done.wait(0.02):
            writer.run(insert(10, day=28, width=rng.randrange(300)))

    thread = threading.Thread(target=write, args=[connect()])
    thread.start()
    try:
        served = 0
        for round_ in range(40):
            if round_ % 14 == 0:
                time.sleep(1)
                session.run(BUILD if round_ == 0 else "CALL kde_maintain()")
            served += check_promise(session)
    finally:
        done.set()
        thread.join()
    assert served >= 0.95 * 40 * len(DASHBOARD)


def test_maintain_under_pg_cron_disturbs_nobody():
    throttled = [
        "autovacuum_naptime=1",
        "autovacuum_vacuum_cost_delay=100",
        "autovacuum_vacuum_cost_limit=1",
        "deadlock_timeout=100ms",
    ]
    with running(throttled) as server:
        session = server.connect()
        if not session.run("SELECT FROM pg_available_extensions WHERE name = 'pg_cron'"):
            pytest.skip("this PostgreSQL has no pg_cron")
        server.stop()
        session = server.start(
            [*throttled, "shared_preload_libraries=pg_cron", f"cron.host={server.home}", "log_lock_waits=on"]
        ).connect()
        session.run("CREATE EXTENSION kdeaqp; CREATE EXTENSION pg_cron")
        for table in ("locked", "failing", "vacuumed", "plain"):
            session.run(
                f"CREATE TABLE {table} WITH (autovacuum_enabled = {table == 'vacuumed'}) AS "
                "SELECT generate_series(1, 50000) AS x"
            )
            session.run(f"SELECT kde_build('{table}', ARRAY['x', '100 / x'], sample_size => 256)")
            session.run(f"UPDATE {table} SET x = {0 if table == 'failing' else 1} WHERE x % 2 = 0")
        flush(session)
        vacuuming = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'autovacuum:%public.vacuumed%'"
        wait_until(lambda: session.one(vacuuming) == 1)
        holder = server.connect()
        holder.run("BEGIN; LOCK locked")
        session.run("SELECT cron.schedule('* * * * *', 'CALL kde_maintain()')")
        wait_until(lambda: session.run("SELECT FROM cron.job_run_details WHERE status = 'succeeded'"), 150)
        assert session.run("SELECT table_name::text FROM kde_synopses WHERE stale_fraction = 0 ORDER BY 1") == [
            ("plain",),
            ("vacuumed",),
        ]
        assert session.run("SELECT table_name::text, action FROM kde_refresh() ORDER BY 1") == [
            ("failing", "failed"),
            ("locked", "skipped"),
        ]
        log = (server.home / "log").read_text()
        assert session.one(vacuuming) == 1 and "canceling" not in log and "still waiting" not in log
        assert "could not refresh the synopses of table failing" in log
