"""Builds against builds, DDL, readers and cancels."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from cluster import running, wait_until
from conftest import BUILD, TABLE, listed

ROWS = "SELECT approx_count(*) FROM t"


def blocked(observer, session):
    return lambda: observer.one("SELECT cardinality(pg_blocking_pids(%s)) > 0", session.pid)


@pytest.mark.parametrize(
    "second, expected", [(BUILD, 1), ("DROP TABLE t", 0), ("ALTER TABLE t DROP b", 0), ("TRUNCATE t", 0)]
)
def test_others_wait_for_a_build(db, connect, second, expected):
    other = connect()
    db.run("BEGIN; " + BUILD)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(other.run, second)
        wait_until(blocked(connect(), other))
        db.run("COMMIT")
        waiting.result()
    assert len(listed(db)) == expected


def test_a_build_blocks_neither_writers_nor_readers(db, connect):
    other = connect()
    other.run("SET lock_timeout = '5s'; BEGIN; INSERT INTO t VALUES (0, 0, 0, 'g0')")
    db.run("SET lock_timeout = '5s'; BEGIN; " + BUILD)
    other.run("UPDATE t SET a = 1 WHERE id = 1; COMMIT")
    assert other.one(ROWS) == 20001


def test_rollbacks_and_snapshots(db, connect):
    reader = connect()
    assert reader.one(f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {ROWS}") == 20000
    db.run(f"BEGIN; SAVEPOINT s; DELETE FROM t WHERE id > 100; {BUILD}")
    assert db.one(ROWS) == 100
    assert db.one(f"ROLLBACK TO s; {ROWS}") == 20000
    assert db.one(f"DELETE FROM t WHERE id > 200; {BUILD}; {ROWS}") == 200
    assert db.one(f"ROLLBACK; {ROWS}") == 20000
    db.run(f"DELETE FROM t WHERE id > 300; {BUILD}")
    assert reader.one(ROWS) == 20000
    assert reader.one(f"COMMIT; {ROWS}") == 300


def test_readers_see_whole_synopses_during_rebuilds(db, connect):
    def rebuild(session):
        for seed in range(15):
            session.run(BUILD.replace("1024", f"1024, seed => {seed}"))

    with ThreadPoolExecutor() as pool:
        builders = [pool.submit(rebuild, connect()) for _ in range(2)]
        while not all(builder.done() for builder in builders):
            assert db.one("SELECT sum(n) FROM (SELECT approx_count(*) AS n FROM t GROUP BY g) s") == 20000
        for builder in builders:
            builder.result()
    assert db.notices == [] and db.one("SELECT count(*) FROM kdeaqp_catalog.stored") == 1


# Uninterrupted, each would outlast the test's own limit many times over.
ENDLESS = [
    "SELECT kde_bandwidth(array_agg(random()), 'plugin', true) FROM generate_series(1, 1500000)",
    "SELECT kde_bandwidth_matrix(array_agg(ARRAY[random(), random()])) FROM generate_series(1, 500000)",
    "SELECT kde_build('t', ARRAY['id', 'a', 'b'], 'lscv_full') FROM generate_series(1, 99999)",
]


@pytest.mark.parametrize("statement", ENDLESS)
def test_timeouts_stop_long_work(db, statement):
    for milliseconds in (15, 60, 700):
        with pytest.raises(psycopg.errors.QueryCanceled):
            db.run(f"SET LOCAL statement_timeout = {milliseconds}; {statement}")
    assert db.one(ROWS) == 20000 and db.one("SELECT current_setting('search_path')") == '"$user", public'
    wait_until(lambda: db.status("Threads") == 1)


@pytest.mark.parametrize("stop", ["pg_cancel_backend", "pg_terminate_backend"])
def test_signals_stop_a_selector(db, connect, stop):
    victim = connect()
    with ThreadPoolExecutor() as pool:
        working = pool.submit(victim.run, ENDLESS[1])
        wait_until(lambda: db.one("SELECT state FROM pg_stat_activity WHERE pid = %s", victim.pid) == "active")
        db.run(f"SELECT pg_sleep(1.5), {stop}({victim.pid})")
        with pytest.raises(psycopg.OperationalError, match="user request|administrator command"):
            working.result()
    assert db.one(ROWS) == 20000


def test_a_reader_has_one_thread_and_no_lapack_even_when_preloaded():
    with running(["shared_preload_libraries=kdeaqp", "kdeaqp.backend=cuda"]) as server:
        builder = server.connect()
        builder.run(f"CREATE EXTENSION kdeaqp; {TABLE}")
        builder.run(
            "SET kdeaqp.backend = auto; SELECT kde_build('t', ARRAY['a', 'id'], 'lscv_full', 256, calibrate => false)"
        )
        reader = server.connect()
        assert reader.one("SELECT approx_count(*) FROM t WHERE a < 500 AND id < 9000") > 0
        libraries = reader.one("SELECT pg_read_file('/proc/self/maps')")
        assert reader.status("Threads") == 1 and not any(name in libraries for name in ("lapack", "blas", "libcuda"))


def test_workers_do_not_change_the_synopsis(db):
    db.run(
        "SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0; ALTER TABLE t ADD f float8 DEFAULT random()"
    )
    digests = set()
    for workers in (0, 1, 4):
        db.run(f"SET max_parallel_workers_per_gather = {workers}; SET kdeaqp.max_threads = {workers + 1}")
        db.run("SELECT kde_build('t', ARRAY['f', 'a'], 'lscv_diagonal', 2048, group_by => '{g}', seed => 3)")
        digests.add(db.one("SELECT md5(content) FROM kdeaqp_catalog.stored WHERE columns[1] = 'f'"))
    assert len(digests) == 1
    assert "Partial Aggregate" in db.plan("SELECT kde_scan('', a) FROM t")
