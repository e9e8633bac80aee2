"""The background worker, on servers that do not preload the library."""

import time

import pytest
from cluster import running, wait_until
from conftest import both_ways
from events import BUILD, EVENTS, insert

WORKERS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'kdeaqp worker' AND datname = current_database()"
COUNT = "SELECT kind, count(*) FROM {} GROUP BY 1 ORDER BY 1"


@pytest.fixture(scope="module")
def server():
    with running(["max_worker_processes=16", "deadlock_timeout=100ms", "autovacuum=off"]) as started:
        started.connect().run("CREATE ROLE alice LOGIN")
        yield started


@pytest.fixture
def events(server, connect):
    """Dropping the database afterwards ends its worker, as it would end an autovacuum."""
    session = connect("alice")
    session.run(EVENTS)
    session.run(BUILD)
    name = session.one("SELECT current_database()")
    yield session
    admin = server.connect()
    clients = f"FROM pg_stat_activity WHERE datname = '{name}' AND backend_type = 'client backend'"
    admin.run(f"SELECT pg_terminate_backend(pid) {clients}")
    admin.run(f"DROP DATABASE {name}")


def is_served(session, table="e"):
    got, exact, served = both_ways(session, COUNT.format(table))
    assert got == exact
    return served


def states(session):
    return session.run("SELECT tracked, pending_changes FROM kde_synopses ORDER BY table_name::text, tracked")


def test_it_folds_vacuums_and_goes(events, connect):
    admin = connect()
    assert admin.one(WORKERS) == 0
    events.run(insert(1500))
    wait_until(lambda: states(events) == [(True, 0)])
    events.run("DELETE FROM e WHERE id = 1")
    wait_until(lambda: states(events) == [(True, 0)])
    assert is_served(events) and events.one("SELECT row_count FROM kde_synopses") == 21499
    wait_until(lambda: admin.one(WORKERS) == 0)
    assert admin.one("SELECT pg_stat_get_vacuum_count('kdeaqp_catalog.changes'::regclass)") > 0


@pytest.mark.parametrize("loss", [
    f"TRUNCATE e; {insert(9000)}",
    insert(400000),
    "ALTER TABLE e ADD extra float8 DEFAULT random()",
])  # fmt: skip
def test_it_builds_again_what_was_lost(events, loss):
    events.run(loss)
    wait_until(lambda: is_served(events))
    assert events.run("SELECT sample_size, max_bytes FROM kde_synopses") == [(1024, 400000)]


def test_it_builds_after_a_renamed_enum_value_and_on_a_new_partition(events):
    events.run("""CREATE TYPE k AS ENUM ('old', 'other'); CREATE TABLE p (m int, kind k) PARTITION BY LIST (m);
        CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); INSERT INTO p SELECT 1, 'old' FROM generate_series(1, 999)""")
    events.run("SELECT kde_build('p', '{}', group_by => '{kind}')")
    events.run("ALTER TYPE k RENAME VALUE 'old' TO 'new'")
    wait_until(lambda: is_served(events, "p"))
    events.run("CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p VALUES (2, 'other')")
    wait_until(lambda: is_served(events, "p") and states(events) == [(True, 0)] * 3)


def test_a_query_wakes_it_for_a_table_whose_partitions_are_all_new(events, connect):
    admin = connect()
    admin.run("""SET kdeaqp.auto_refresh = off; CREATE TABLE p (kind text) PARTITION BY LIST (kind);
        SELECT kde_build('p', '{}', group_by => '{kind}')""")
    admin.run("CREATE TABLE p1 PARTITION OF p DEFAULT; INSERT INTO p SELECT kind FROM e; GRANT SELECT ON p TO alice")
    assert admin.one(WORKERS) == 0
    wait_until(lambda: is_served(events, "p"))


def test_it_starts_the_tracking_that_a_writer_held_up(events, connect):
    events.run("SELECT kde_drop('e')")
    idler = connect()
    idler.run(f"BEGIN; {insert(1)}")
    events.run(BUILD)
    assert states(events) == [(False, 0)]
    idler.run("COMMIT")
    wait_until(lambda: states(events) == [(True, 0)])
    assert is_served(events)


def test_it_leaves_alone_what_is_not_its_to_start(events, connect):
    events.run("CREATE TABLE f AS TABLE e; CREATE TABLE u AS TABLE e")
    events.run("SELECT kde_build('f', 'amount'), kde_build('u', 'amount', track => false)")
    connect().run("ALTER TABLE f DISABLE TRIGGER ALL; DELETE FROM f; DELETE FROM u")
    events.run(insert(1500))
    wait_until(lambda: states(events)[0] == (True, 0))
    assert (
        events.run("SELECT tracked, row_count FROM kde_synopses WHERE table_name <> 'e'::regclass")
        == [(False, 20000)] * 2
    )


def test_it_can_be_turned_off(events, connect):
    admin = connect()
    admin.run(f"ALTER DATABASE {admin.one('SELECT current_database()')} SET kdeaqp.auto_refresh = off")
    events.run(insert(1500))
    time.sleep(3)
    assert states(events) == [(True, 1500)] and admin.one(WORKERS) == 0


def test_a_synopsis_that_fails_holds_up_no_other_and_is_not_tried_at_once(server, events):
    events.run("SELECT kde_build('e', '100 / amount')")
    events.run(f"UPDATE e SET amount = 0 WHERE id = 1; {insert(1500)}")
    wait_until(lambda: states(events) == [(False, 0), (True, 0)])
    events.run(insert(1500))
    wait_until(lambda: states(events) == [(False, 0), (True, 0)])
    assert is_served(events) and 1 <= (server.home / "log").read_text().count("division by zero") <= 2
    events.run("DELETE FROM e WHERE id = 1")
    wait_until(lambda: is_served(events) and states(events) == [(True, 0)] * 2)


def test_it_runs_as_the_owner_and_gives_way(server, events, connect):
    """Reading the owner's group values runs the checks of a domain inside them, which here are slow for the worker."""
    events.run("""CREATE FUNCTION slow() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN
            IF session_user <> 'alice' THEN RAISE LOG 'working as %', current_user; PERFORM pg_sleep(600); END IF;
            RETURN true; END $$;
        CREATE DOMAIN checked AS int CHECK (slow()); CREATE TYPE pair AS (n checked);
        CREATE TABLE many AS SELECT i AS n, ROW(1)::pair AS p FROM generate_series(1, 1000) i""")
    events.run("SELECT kde_build('many', '{}', group_by => '{n, p}')")
    events.run("INSERT INTO many SELECT i, NULL FROM generate_series(1001, 201000) i")
    wait_until(lambda: "working as" in (server.home / "log").read_text())
    assert "working as alice" in (server.home / "log").read_text()
    events.run("SET statement_timeout = '30s'; DROP TABLE many")
