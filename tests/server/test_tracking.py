"""The log of changes: every kind of write is in the answer, and whatever can hide one is noticed."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from cluster import running, wait_until
from conftest import both_ways
from events import BUILD, DASHBOARD, EVENTS, check_promise, insert

TOTALS = "SELECT kind, count(*), sum(amount) FROM e GROUP BY 1 ORDER BY 1"
LOG_BYTES = "SELECT pg_table_size('kdeaqp_catalog.changes')"
TRIGGERS = "SELECT encode(tgargs, 'escape') FROM pg_trigger WHERE tgname LIKE 'kdeaqp\\_log%'"


@pytest.fixture
def events(connect):
    session = connect()
    session.run(f"{EVENTS}; ALTER TABLE e ADD PRIMARY KEY (id)")
    session.run(BUILD)
    return session


def is_served(session, query=TOTALS):
    """The answer is the exact one in any case."""
    got, exact, served = both_ways(session, query)
    assert got == exact, query
    return served


def state(session):
    return session.run("SELECT tracked, pending_changes FROM kde_synopses WHERE table_name = 'e'::regclass")[0]


@pytest.mark.parametrize("write, images", [
    (insert(300, "new"), 300),
    ("DELETE FROM e WHERE kind = 'k2' AND id < 400", 100),
    ("UPDATE e SET kind = NULL, amount = NULL WHERE id <= 50", 100),
    ("UPDATE e SET note = 'untracked', amount = amount", 0),
    ("COPY e (kind, amount) FROM PROGRAM 'seq -f \"copied,%g\" 700' (FORMAT csv)", 700),
    ("INSERT INTO e (id, amount) VALUES (1, 5), (-1, 5) ON CONFLICT (id) DO UPDATE SET amount = 99", 3),
    (f"BEGIN; {insert(500)}; SAVEPOINT s; DELETE FROM e WHERE id < 900; ROLLBACK TO s; {insert(1)}; COMMIT", 501),
    (f"BEGIN; {insert(500)}; ROLLBACK", 0),
    (f"SET session_replication_role = replica; ALTER TABLE e DISABLE TRIGGER USER; {insert(9)}", 9),
    ("""CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.amount := 0; RETURN NEW; END';
        CREATE TRIGGER f BEFORE UPDATE ON e FOR EACH ROW EXECUTE FUNCTION f();
        UPDATE e SET note = '' WHERE id < 8""", 14),
])  # fmt: skip
def test_a_write_is_in_the_next_answer(events, connect, write, images):
    connect().run(write)
    assert state(events) == (True, images) and is_served(events)


def test_a_group_whose_rows_have_all_gone_is_gone(events):
    events.run("DELETE FROM e WHERE kind = 'k2'; CREATE TABLE kinds AS SELECT 'k' || generate_series(0, 3) AS k")
    joined = "SELECT k, count(*), count(kind) FROM kinds LEFT JOIN e ON kind = k GROUP BY 1 ORDER BY 1"
    assert is_served(events) and is_served(events, joined) and is_served(events, "SELECT count(DISTINCT kind) FROM e")


def test_a_transaction_sees_its_own_writes_and_nobody_else_does(events, connect):
    other = connect()
    events.run(f"BEGIN; {insert(5)}; SAVEPOINT s; DELETE FROM e WHERE id < 500")
    assert is_served(events) and is_served(other) and state(events) == (True, 504) and state(other) == (True, 0)
    events.run("SELECT kde_refresh('e', 0)")
    assert is_served(events) and is_served(other) and state(events) == (True, 0)
    events.run("ROLLBACK TO s")
    assert is_served(events) and state(events) == (True, 5)
    events.run("SELECT kde_refresh(); COMMIT")
    assert is_served(other) and state(other) == (True, 0)


def test_a_function_inside_a_write_counts_the_rows_so_far(events):
    events.run("""CREATE FUNCTION seen() RETURNS int VOLATILE LANGUAGE plpgsql
        AS $$ BEGIN RETURN (SELECT approx_count(*) - (SELECT count(id) FROM e) FROM e); END $$""")
    assert events.run("INSERT INTO e (amount) SELECT seen() FROM generate_series(1, 3) RETURNING amount") == [(0,)] * 3


@pytest.mark.parametrize("timing", ["BEFORE INSERT ON e FOR EACH ROW", "AFTER INSERT ON e FOR EACH STATEMENT"])
@pytest.mark.parametrize("call", ["kde_refresh('e', 0)", "kde_drop('e'), " + BUILD.removeprefix("SELECT")])
def test_a_build_inside_a_write_misses_nothing(events, timing, call):
    events.run(f"""CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM {call}; RETURN NEW; END $$;
        CREATE TRIGGER a {timing} EXECUTE FUNCTION f()""")
    events.run(insert(3))
    is_served(events)
    events.run("DROP TRIGGER a ON e")
    events.run("CALL kde_maintain()")
    assert is_served(events)


@pytest.mark.parametrize("loss", [
    "ALTER TABLE e DISABLE TRIGGER ALL; DELETE FROM e WHERE id < 99; ALTER TABLE e ENABLE TRIGGER ALL",
    """DO $$ DECLARE t text := (SELECT tgname FROM pg_trigger WHERE tgrelid = 'e'::regclass); BEGIN
        EXECUTE format('ALTER TABLE e DISABLE TRIGGER %I', t); DELETE FROM e WHERE id < 99;
        EXECUTE format('ALTER TABLE e ENABLE ALWAYS TRIGGER %I', t); END $$""",
    f"TRUNCATE e; {insert(20000)}",
    f"SELECT kde_refresh('e', 0); TRUNCATE e; {insert(20000)}; UPDATE e SET amount = 2",
    "ALTER TABLE e SET UNLOGGED",
    "DELETE FROM e WHERE id < 99; TRUNCATE kdeaqp_catalog.changes",
])  # fmt: skip
def test_a_loss_is_noticed_and_mended(events, connect, loss):
    assert is_served(events)
    connect().run(loss)
    assert not is_served(events)
    events.run("CALL kde_maintain()")
    events.run("DELETE FROM e WHERE id % 100 = 0")
    assert is_served(events) and state(events)[0]


def test_vacuum_full_loses_nothing(events):
    events.run("DELETE FROM e WHERE id < 99")
    events.run("VACUUM FULL")
    assert is_served(events) and state(events) == (True, 98)


def test_nor_does_it_beside_a_transaction_that_is_older_than_the_rows(connect):
    session, old = connect(), connect()
    old.run("BEGIN; SELECT txid_current()")
    session.run(EVENTS)
    session.run(BUILD)
    session.run("VACUUM FULL e")
    assert is_served(session)
    old.run(f"TRUNCATE e; {insert(20000, 'other')}; COMMIT")
    assert not is_served(session)


@pytest.mark.parametrize("table", ["changes", "stored"])
@pytest.mark.parametrize("cancelled_after", [0, 1, 2, 3, None])
def test_our_indexes_may_be_built_again_concurrently(events, connect, table, cancelled_after):
    """Two transactions take turns at holding the table, so that the command stops at each of its waits."""
    writer, indexer, holders = connect(), connect(), [connect(), connect()]
    pid = indexer.one("SELECT pg_backend_pid()")
    hold = f"BEGIN; LOCK kdeaqp_catalog.{table} IN ROW EXCLUSIVE MODE"
    is_waiting = f"SELECT wait_event = 'virtualxid' FROM pg_stat_activity WHERE pid = {pid}"

    def write_and_check():
        writer.run(insert(3))
        assert is_served(events)
        events.run("SELECT kde_refresh('e', 0)")
        writer.run(insert(2))
        assert is_served(events) and is_served(connect())

    write_and_check()
    holders[0].run(hold)
    with ThreadPoolExecutor() as pool:
        reindex = pool.submit(indexer.run, f"REINDEX TABLE CONCURRENTLY kdeaqp_catalog.{table}")
        for turn in range(4):
            wait_until(lambda: events.one(is_waiting))
            write_and_check()
            if turn == cancelled_after:
                events.run(f"SELECT pg_cancel_backend({pid})")
                break
            holders[1 - turn % 2].run(hold)
            holders[turn % 2].run("COMMIT")
        for holder in holders:
            holder.run("ROLLBACK")
        assert (reindex.exception() is None) == (cancelled_after is None)
    write_and_check()
    events.run(f"REINDEX TABLE kdeaqp_catalog.{table}")
    write_and_check()


def test_nothing_is_lost_while_the_log_has_no_index(events):
    events.run("DROP INDEX kdeaqp_catalog.changes_index")
    events.run(insert(3))
    assert not is_served(events)
    events.run("CREATE INDEX ON kdeaqp_catalog.changes (table_name, kind)")
    assert is_served(events)


def test_only_a_partition_that_has_lost_changes_is_read(connect):
    session = connect()
    session.run("""CREATE TABLE p (m int, v int) PARTITION BY LIST (m);
        CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
        CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2); INSERT INTO p SELECT 1 + i / 9901, i
        FROM generate_series(1, 10000) i; SELECT kde_build('p', 'v', group_by => '{m}')""")
    session.run("UPDATE p SET m = 2 WHERE v < 9; ALTER TABLE p2 DISABLE TRIGGER ALL; DELETE FROM p WHERE v > 9990")
    query = "SELECT m, sum(v) FROM p GROUP BY 1 ORDER BY 1"
    assert is_served(session, query)
    plan = session.plan(query, "ANALYZE")
    assert "Logged Changes Applied: 8\n" in plan and "New Rows Read: 98\n" in plan


@pytest.mark.parametrize("reload", [insert(20000, "again"), "COPY e FROM '{file}' FREEZE"])
@pytest.mark.parametrize("emptied", ["TRUNCATE e", "SELECT 1"])
def test_a_new_table_may_be_emptied_in_place(server, connect, emptied, reload):
    session, file = connect(), server.home / "events.tsv"
    session.run(f"BEGIN; {EVENTS}; COPY (SELECT id, at, 'again', amount, note FROM e) TO '{file}'; {BUILD}")
    assert is_served(session)
    session.run(f"{emptied}; {reload.format(file=file)}")
    is_served(session)
    session.run("COMMIT")
    is_served(session)
    session.run("CALL kde_maintain()")
    assert is_served(session)


@pytest.mark.parametrize("on_commit, stays", [("PRESERVE ROWS", True), ("DELETE ROWS", False)])
def test_a_temporary_table(connect, on_commit, stays):
    session = connect()
    session.run(
        EVENTS.replace("TABLE e", "TEMP TABLE e").replace("note text)", f"note text) ON COMMIT {on_commit}")
        + f"; {BUILD}"
    )
    session.run(f"BEGIN READ ONLY; {insert(300)}")
    assert is_served(session) == stays


def test_a_materialized_view(connect):
    session = connect()
    session.run(f"{EVENTS}; ALTER TABLE e RENAME TO source; CREATE MATERIALIZED VIEW e AS TABLE source")
    session.run(f"CREATE UNIQUE INDEX ON e (id); {BUILD}")
    for how in ("CONCURRENTLY", ""):
        session.run("DELETE FROM source WHERE id < (SELECT min(id) + 20 FROM source)")
        assert is_served(session)
        session.run(f"REFRESH MATERIALIZED VIEW {how} e")
        assert not is_served(session) and session.one("SELECT approx_count(*) - (SELECT count(id) FROM e) FROM e") == 0
        session.run("CALL kde_maintain()")
    assert is_served(session)


def test_a_crash_loses_only_what_is_unlogged():
    with running(["kdeaqp.auto_refresh=off", "max_prepared_transactions=1"]) as server:
        session = server.connect()
        session.run(f"CREATE EXTENSION kdeaqp; {EVENTS}; CREATE UNLOGGED TABLE u AS TABLE e")
        session.run(f"{BUILD}; {BUILD.replace(chr(39) + 'e', chr(39) + 'u')}")
        session.run("DELETE FROM e WHERE id < 99; DELETE FROM u WHERE id < 99")
        session.run(f"BEGIN; {insert(7)}; PREPARE TRANSACTION 'p'")
        assert is_served(session, TOTALS.replace("FROM e", "FROM u"))
        server.stop("immediate")
        session = server.start(["kdeaqp.auto_refresh=off", "max_prepared_transactions=1"]).connect()
        session.run("INSERT INTO u TABLE e")
        assert is_served(session) and not is_served(session, TOTALS.replace("FROM e", "FROM u"))
        session.run("COMMIT PREPARED 'p'")
        assert is_served(session) and state(session) == (True, 105)


def test_logical_replication_is_logged_where_it_applies_and_carries_no_log():
    settings = ["wal_level=logical", "kdeaqp.auto_refresh=off"]
    with running(settings) as publisher, running(settings) as subscriber:
        source, copy = publisher.connect(), subscriber.connect()
        source.run(f"CREATE EXTENSION kdeaqp; {EVENTS}; ALTER TABLE e ADD PRIMARY KEY (id); {BUILD}")
        copy.run(f"CREATE EXTENSION kdeaqp; {EVENTS}; TRUNCATE e; ALTER TABLE e ADD PRIMARY KEY (id)")
        source.run(f"{insert(5)}; CREATE PUBLICATION everything FOR ALL TABLES")
        source.run("SELECT pg_create_logical_replication_slot('spy', 'pgoutput')")
        copy.run(f"CREATE SUBSCRIPTION s CONNECTION 'host={publisher.home} user=postgres' PUBLICATION everything")
        wait_until(lambda: copy.one("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel"))
        assert copy.run("TABLE kdeaqp_catalog.changes") == []
        copy.run(BUILD)

        source.run(f"{insert(40, 'secret')}; UPDATE e SET amount = 7 WHERE id < 6; DELETE FROM e WHERE id = 100")
        sent = source.run("""SELECT data FROM pg_logical_slot_get_binary_changes('spy', NULL, NULL,
            'proto_version', '1', 'publication_names', 'everything')""")
        assert sum(message.startswith(b"I") for (message,) in sent) == 40
        source.run("CALL kde_maintain()")
        source.run("DELETE FROM e WHERE id = 101")
        wait_until(lambda: not copy.run("SELECT id FROM e WHERE id = 101"))
        assert is_served(copy) and state(copy) == (True, 52)


def test_a_standby_serves_with_every_change(server, events):
    with running(standby_of=server) as standby:
        reader = standby.connect(events.one("SELECT current_database()"))
        for step in (f"{insert(50, 'new')}; DELETE FROM e WHERE id = 7", "CALL kde_maintain()", BUILD):
            events.run(step)
            written = events.one("SELECT pg_current_wal_flush_lsn()::text")
            wait_until(lambda written=written: reader.one("SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn", written))
            assert check_promise(reader) == len(DASHBOARD)


def test_the_log_stops_growing_when_nobody_folds_it(events, connect):
    writers = [connect() for _ in range(3)]
    for turn in range(12):
        writers[turn % 3].run("UPDATE e SET amount = amount + 1")
    size = events.one(LOG_BYTES)
    assert state(events) == (False, 0) and not is_served(events) and size < 5_000_000
    assert events.one("SELECT approx_sum(amount) - (SELECT sum(amount + 0 * id) FROM e) FROM e") == 0

    for writer in [*writers, connect()]:
        writer.run("UPDATE e SET amount = amount + 1")
    assert events.one(LOG_BYTES) == size
    events.run("CALL kde_maintain()")
    writers[0].run("DELETE FROM e WHERE id < 9")
    assert state(events) == (True, 8) and is_served(events)


def test_a_huge_load_that_is_rolled_back_stops_nothing(events):
    events.run(f"BEGIN; {insert(1, 'first')}; SAVEPOINT s; {insert(600000)}")
    assert events.one(LOG_BYTES) < 15_000_000 and not is_served(events)
    events.run(f"ROLLBACK TO s; {insert(2, 'second')}; COMMIT")
    assert state(events) == (True, 3) and is_served(events)


def test_large_values(connect):
    session = connect()
    noise = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, {}) i)"
    session.run(f"{EVENTS}; SELECT kde_build('e', '{{}}', group_by => ARRAY['length(note) > 999'], sample_size => 16)")
    query = "SELECT length(note) > 999, count(*) FROM e GROUP BY 1 ORDER BY 1"
    session.run(
        f"UPDATE e SET note = CASE id WHEN 1 THEN repeat('z', 99999) ELSE {noise.format(9000)} END WHERE id < 4"
    )
    session.run("UPDATE e SET amount = 0 WHERE id < 4; DELETE FROM e WHERE id = 2")
    assert state(session) == (True, 7) and is_served(session, query)
    assert session.run("SELECT action FROM kde_refresh('e', 0)") == [("folded",)] and is_served(session, query)

    session.run(f"UPDATE e SET note = {noise.format(600000)} WHERE id = 9")
    assert state(session) == (False, 0) and not is_served(session, query)


def test_a_write_runs_no_expression(connect):
    session = connect()
    session.run(f"{EVENTS}; SELECT kde_build('e', '100 / amount', sample_size => 64)")
    session.run("UPDATE e SET amount = 0 WHERE id = 1; DELETE FROM e WHERE id = 1")
    assert not is_served(session, "SELECT sum(100 / amount) FROM e")
    assert session.run("SELECT action FROM kde_refresh('e', 0)") == [("rebuilt",)]


def test_serializable_writers_and_readers_do_not_meet_in_the_log(events, connect):
    events.run("CREATE TABLE other AS TABLE e; SELECT kde_build('other', 'amount')")
    one, two = connect(), connect()
    for session in (one, two):
        session.run(
            "BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT approx_count(*) FROM other; SELECT approx_count(*) FROM e"
        )
    for session in (one, two):
        session.run(insert(400))
    one.run("COMMIT")
    two.run("COMMIT")
    assert state(events) == (True, 800)


def test_the_log_is_private(events, connect):
    events.run(
        "GRANT INSERT ON e TO alice; GRANT ALL ON e_id_seq TO alice; CREATE ROLE peeker LOGIN IN ROLE pg_read_all_data"
    )
    alice, peeker = connect("alice"), connect("peeker")
    alice.run(insert(3, "secret"))
    events.run("ANALYZE kdeaqp_catalog.changes")
    toast = events.one(
        "SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = 'kdeaqp_catalog.changes'::regclass"
    )

    assert state(events) == (True, 3) and alice.run("TABLE kde_synopses") == []
    assert peeker.run("TABLE kdeaqp_catalog.changes") == []
    assert events.run("SELECT attname FROM pg_stats WHERE tablename = 'changes'") == [("kind",)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        alice.run("TABLE kdeaqp_catalog.changes")
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
        peeker.run(f"TABLE {toast}")
    with pytest.raises(psycopg.errors.TriggerProtocolViolated):
        alice.run("""CREATE TABLE mine (x int); CREATE TRIGGER t AFTER INSERT ON mine FOR EACH ROW
            EXECUTE FUNCTION kdeaqp_catalog.log_change('99'); INSERT INTO mine VALUES (1)""")


def test_the_trigger_logs_what_is_needed_and_goes_with_the_last_synopsis(events):
    events.run("SELECT kde_build('e', 'id')")
    assert events.run(TRIGGERS) == [("1\\0002\\0003\\0004\\000",)]
    events.run("DELETE FROM e WHERE id = 1; SELECT kde_drop('e', 'id'); DELETE FROM e WHERE id = 2")
    assert events.run(TRIGGERS) == [("2\\0003\\0004\\000",)] and state(events) == (True, 2) and is_served(events)
    events.run(f"{insert(5)}; ALTER TABLE e DROP amount")
    assert events.run(TRIGGERS) == [] and events.run("TABLE kdeaqp_catalog.changes") == []


@pytest.mark.parametrize("ddl", ["DROP TABLE e", "DROP EXTENSION kdeaqp"])
def test_the_trigger_stands_in_the_way_of_no_drop(events, ddl):
    events.run(f"{insert(5)}; {ddl}; CREATE EXTENSION IF NOT EXISTS kdeaqp")
    assert events.run(TRIGGERS) == [] and events.run("TABLE kdeaqp_catalog.changes") == []


def test_an_owner_who_is_no_superuser_may_disable_all_triggers(events, connect):
    events.run("ALTER TABLE e OWNER TO alice")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        connect("bob").run("ALTER TABLE e DISABLE TRIGGER ALL")
    alice = connect("alice")
    alice.run("ALTER TABLE e DISABLE TRIGGER ALL; DELETE FROM e WHERE id < 99; ALTER TABLE e ENABLE TRIGGER ALL")
    assert not is_served(alice)
    alice.run("CALL kde_maintain()")
    assert is_served(alice)


def test_a_dump_has_neither_the_trigger_nor_the_log(server, events):
    name = events.one("SELECT current_database()")
    events.run(insert(3, "logged"))
    assert "kdeaqp" not in server.tool("pg_dump", "-t", "e", name)
    whole = server.tool("pg_dump", name)
    assert "log_change" not in whole and "kdeaqp_catalog.changes" not in whole


def test_writers_do_not_queue_behind_a_build_that_waits(connect):
    builder, idler, writer = connect(), connect(), connect()
    builder.run(EVENTS)
    idler.run(f"BEGIN; {insert(1)}")
    writer.run("SET lock_timeout = '1s'")
    building = threading.Thread(target=builder.run, args=[BUILD])
    building.start()
    while building.is_alive():
        writer.run(insert(1))
        time.sleep(0.01)

    idler.run("COMMIT")
    assert "not tracked yet" in builder.notices[-1] and not is_served(builder)
    builder.run("CALL kde_maintain()")
    assert is_served(builder)


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_commit_that_waits_for_a_writer_ends_cleanly(connect, cancelled):
    builder, idler = connect(), connect()
    builder.run(EVENTS)
    cancel = f"SELECT pg_cancel_backend({builder.one('SELECT pg_backend_pid()')})"
    idler.run(f"BEGIN; {insert(1)}")
    builder.run(f"BEGIN; {BUILD}")
    with ThreadPoolExecutor() as pool:
        commit = pool.submit(builder.run, "COMMIT")
        if cancelled:
            wait_until(lambda: idler.one("SELECT count(*) FROM pg_locks WHERE NOT granted"))
            idler.run(cancel)
        assert isinstance(commit.exception(), psycopg.errors.QueryCanceled) == cancelled
    assert builder.run("SELECT tracked FROM kde_synopses") == ([] if cancelled else [(False,)])


def test_builds_and_folds_beside_steady_writers_miss_nothing(connect):
    session, done = connect(), threading.Event()
    session.run(EVENTS)

    def write(writer, parity):
        for turn in range(10**6):
            if done.is_set():
                return
            some = f"id = {2 * turn + parity}"
            writer.run([insert(2), f"UPDATE e SET amount = 3 WHERE {some}", f"DELETE FROM e WHERE {some}"][turn % 3])

    def keep_up(owner):
        while not done.is_set():
            owner.run("SELECT kde_refresh('e', 0)")

    threads = [threading.Thread(target=write, args=[connect(), parity]) for parity in (0, 1)]
    try:
        for thread in threads:
            thread.start()
        for _ in range(3):
            session.run(f"SELECT kde_drop('e'); {BUILD}")
            assert check_promise(session) >= len(DASHBOARD) - 1
        threads.append(threading.Thread(target=keep_up, args=[connect()]))
        threads[-1].start()
        for _ in range(150):
            session.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
            is_served(session)
            session.run("COMMIT")
    finally:
        done.set()
        for thread in threads:
            thread.join()
    assert is_served(session)
