"""Tables with no log of changes: what the counters and the rows' headers give the approx_ calls, and max_lag."""

import pytest
from cluster import running, wait_until
from conftest import both_ways, flush, untracked
from events import BUILD, DASHBOARD, EVENTS, check_promise, insert

SERIES = "CREATE TABLE s AS SELECT generate_series(1, 1000) AS x"
TOTALS = "SELECT kind, {0}count(*), {0}sum(amount) FROM e GROUP BY 1 ORDER BY 1"


@pytest.fixture
def events(connect):
    session = connect()
    session.run(EVENTS)
    session.run(untracked(BUILD))
    return session


def has_every_row(session):
    session.notices.clear()
    return session.run(TOTALS.format("approx_")) == session.run(TOTALS.format("")) and session.notices == []


def test_nothing_is_put_on_the_writers_path(events):
    assert events.run("SELECT tracked, pending_changes FROM kde_synopses") == [(False, 0)]
    events.run(f"{insert(10)}; CALL kde_maintain()")
    assert events.run("SELECT FROM pg_trigger WHERE tgrelid = 'e'::regclass") == []
    assert events.run("TABLE kdeaqp_catalog.changes") == []


def test_unchanged_sql_is_served_only_within_max_lag(events):
    assert check_promise(events) == 0 and "track => false" in events.notices[-1]
    events.run(f"{insert(1200, 'new', 20)}; SET kdeaqp.max_lag = '1h'")
    assert check_promise(events) == len(DASHBOARD)


def test_new_rows_are_in_every_estimate(events):
    events.run(insert(1200, "new", 20))
    box = """SELECT estimate, at_least, at_most FROM kde_estimate('e', '{"kind": "new"}')"""
    assert events.run(box) == [(1200, 1200, 1200)]
    events.run("SET kdeaqp.read_new_rows = off")
    assert events.run(box) == [(0, 0, 1200)]
    assert events.run("SELECT action FROM kde_refresh('e', 0)") == [("appended",)]
    assert events.run(box) == [(1200, 1200, 1200)]


def test_rows_put_into_old_pages_are_found(events):
    events.run("DELETE FROM e WHERE id % 5 = 0")
    events.run("VACUUM e")
    events.run(untracked(BUILD))
    events.run(insert(900, "late", 2))
    assert events.one("SELECT max((ctid::text::point)[0]) FROM e WHERE kind = 'late'") < 300
    assert has_every_row(events)
    assert events.run("SELECT action FROM kde_refresh('e', 0)") == [("appended",)]
    assert has_every_row(events) and events.one("SELECT row_count FROM kde_synopses") == 16900


def test_counted_changes_widen_until_lag_waives_them(events):
    events.run("DELETE FROM e WHERE id <= 100; UPDATE e SET amount = 1000000 WHERE id = 500")
    least, most = events.run("SELECT at_least, at_most FROM kde_estimate('e', '{}', 'sum', 'amount')")[0]
    assert least <= events.one("SELECT sum(amount) FROM e") <= most
    events.run("SET kdeaqp.max_lag = '1h'")
    assert all(both_ways(events, query)[2] for query, _ in DASHBOARD)


def test_counters_are_not_cached_for_a_transaction(connect):
    reader, writer = connect(), connect()
    reader.run(f"{SERIES}; SELECT kde_build('s', 'x', track => false)")
    assert reader.one("BEGIN; SELECT at_least FROM kde_estimate('s', '{}')") == 1000
    writer.run("DELETE FROM s WHERE x > 100")
    flush(writer)
    assert reader.one("SELECT at_least FROM kde_estimate('s', '{}')") == 100


@pytest.mark.parametrize("before, after", [
    ("SET track_counts = off", "SELECT 1"),
    ("SELECT pg_stat_reset_single_table_counters('s'::regclass)",
    "SELECT pg_stat_reset_single_table_counters('s'::regclass)"),
])  # fmt: skip
def test_unknown_changes_are_said_once(connect, before, after):
    session = connect()
    build = "SELECT kde_build('s', 'x', append_key => 'x', track => false)"
    for step in (SERIES, before, build, "DELETE FROM s WHERE x <= 900", after):
        flush(session)
        session.run(step)
    assert session.one("SELECT stale_fraction FROM kde_synopses") is None
    session.run("SELECT approx_count(*) FROM s; SELECT approx_count(*) FROM s")
    assert sum("as of the build" in notice for notice in session.notices) == 1
    assert session.run("SELECT action FROM kde_refresh('s')") == [("rebuilt",)]


def test_changes_count_partition_by_partition(connect):
    session = connect()
    session.run("""CREATE TABLE p (m int, v int) PARTITION BY LIST (m);
        CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
        CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2); INSERT INTO p SELECT 1 + i / 921, i
            FROM generate_series(1, 1000) i""")
    session.run("SELECT kde_build('p', 'v', group_by => '{m}', track => false); DELETE FROM p WHERE m = 2")
    assert session.run("""SELECT at_least, at_most FROM kde_estimate('p', '{"m": 1}')""") == [(920, 920)]
    session.run("SELECT approx_count(*) FROM p WHERE m = 2")
    assert "table p2 is stale: about 100%" in session.notices[-1]


def test_a_standby_serves_within_its_lag(server, events):
    with running(standby_of=server) as standby:
        reader = standby.connect(events.one("SELECT current_database()"))
        assert check_promise(reader) == 0
        events.run(insert(50, "new", width=1500))
        wait_until(lambda: reader.one("SELECT count(*) FROM e WHERE note LIKE 'y%'") == 50)
        reader.run("SET kdeaqp.max_lag = '1h'")
        assert check_promise(reader) == len(DASHBOARD)
        assert reader.one("SELECT served FROM kde_stats") == len(DASHBOARD)


def test_maintain_under_pg_cron_disturbs_nobody():
    throttled = [
        "autovacuum_naptime=1",
        "autovacuum_vacuum_cost_delay=100",
        "autovacuum_vacuum_cost_limit=1",
        "deadlock_timeout=100ms",
        "kdeaqp.auto_refresh=off",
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
            session.run(f"SELECT kde_build('{table}', ARRAY['x', '100 / x'], sample_size => 256, track => false)")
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
