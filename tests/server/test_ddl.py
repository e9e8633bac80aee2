"""Synopses follow their tables, or retire."""

import psycopg
import pytest
from cluster import wait_until
from conftest import BUILD, TABLE, listed, served


@pytest.mark.parametrize(
    "change, table, column",
    [
        ("ALTER TABLE t RENAME TO u", "u", "a"),
        ("ALTER TABLE t RENAME a TO z; ALTER TABLE t RENAME b TO a", "t", "z"),
        ("CREATE SCHEMA s; ALTER TABLE t SET SCHEMA s", "s.t", "a"),
        ("ALTER TABLE t DROP id", "t", "a"),
        ("ALTER TABLE t ALTER id TYPE bigint", "t", "a"),
        ("ALTER TABLE t ADD r float8 DEFAULT random()", "t", "a"),
        ("ALTER TABLE t SET UNLOGGED", "t", "a"),
        ("VACUUM FULL t", "t", "a"),
        ("CREATE INDEX i ON t (b); CLUSTER t USING i", "t", "a"),
        ("BEGIN; TRUNCATE t; SELECT count(*) FROM kde_synopses; ROLLBACK", "t", "a"),
    ],
)
def test_follows(db, connect, change, table, column):
    connect().run(change)
    assert served(db, table, column)
    assert db.one(f"SELECT approx_count({column}, 0, 99) FROM {table}") == pytest.approx(2000, abs=3)
    assert db.one("SELECT columns[1] FROM kdeaqp_catalog.stored") == column


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE t",
        "ALTER TABLE t DROP g",
        "ALTER TABLE t ALTER a TYPE bigint",
        "ALTER TABLE t ALTER a TYPE int USING a + 1",
        "CREATE SCHEMA s; ALTER TABLE t SET SCHEMA s; DROP SCHEMA s CASCADE",
        "ALTER TABLE t OWNER TO bob; DROP OWNED BY bob",
    ],
)
def test_deleted(db, connect, change):
    connect().run(change)
    assert db.one("SELECT count(*) FROM kdeaqp_catalog.stored") == 0


@pytest.mark.parametrize("reload", ["", "; INSERT INTO t SELECT i, 5, 5, 'g0' FROM generate_series(1, 20000) i"])
def test_truncate_retires(db, connect, reload):
    assert served(db)
    connect().run("TRUNCATE t" + reload)
    assert listed(db) == [] and db.one("SELECT approx_count(a, 0, 99) FROM t") == (20000 if reload else 0)
    db.run("ALTER TABLE t ALTER id TYPE bigint")
    assert listed(db) == []


def test_truncate_in_the_creating_transaction(connect):
    session = connect()
    session.run(f"BEGIN; {TABLE}; {BUILD}; TRUNCATE t; INSERT INTO t VALUES (1, 1, 1, 'g'); COMMIT")
    assert listed(session) == []


def test_materialized_view(db):
    db.run("CREATE MATERIALIZED VIEW m AS SELECT a FROM t")
    db.run("SELECT kde_build('m', 'a')")
    assert served(db, "m")
    db.run("DELETE FROM t WHERE a < 50; REFRESH MATERIALIZED VIEW m")
    assert db.one("SELECT approx_count(a, 0, 99) FROM m") == 1000


def test_renamed_enum_value_retires_and_added_one_does_not(db):
    db.run("CREATE TYPE kind AS ENUM ('g0', 'g1', 'g2'); ALTER TABLE t ALTER g TYPE kind USING g::kind")
    db.run(BUILD)
    db.run("ALTER TYPE kind ADD VALUE 'g3'")
    assert served(db)
    db.run("ALTER TYPE kind RENAME VALUE 'g0' TO 'first'")
    assert not served(db)


def test_an_unreadable_expression_fails_no_parallel_query(db, connect):
    """With both of its types renamed, the expression's text no longer tells which is which."""
    db.run("""CREATE TYPE one AS ENUM ('x'); CREATE TYPE two AS ENUM ('y');
        ALTER TABLE t ADD p one DEFAULT 'x', ADD q two DEFAULT 'y'; GRANT SELECT ON t TO alice""")
    db.run("SELECT kde_build('t', '{}', group_by => ARRAY[$$p = 'x' AND q = 'y'$$])")
    db.run("ALTER TYPE one RENAME TO first; ALTER TYPE two RENAME TO second")
    reader = connect("alice")
    reader.run("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0")
    state = "current_user, current_setting('search_path')"
    query = f"SELECT count(*), approx_count('t', 'a', 0, 99), {state} FROM t"
    assert "Gather" in reader.plan(query)
    expected = (20000, pytest.approx(2000, abs=3), *reader.run(f"SELECT {state}")[0])
    assert reader.run(query) == [expected] and reader.notices == []
    assert listed(db) == [("t", ["a", "b"])]


def test_unrelated_ddl_needs_no_rights_and_no_wait(db, connect):
    db.run("BEGIN; " + BUILD)
    connect("alice").run("""SET lock_timeout = '5s'; CREATE TABLE mine (x int, y int); ALTER TABLE mine RENAME x TO z;
        ALTER TABLE mine ALTER y TYPE bigint; ALTER TABLE mine DROP z; TRUNCATE mine; DROP TABLE mine""")
    db.run("COMMIT")
    assert served(db)


def test_temporary_tables_leave_nothing(db, connect):
    other = connect()
    other.run("CREATE TEMP TABLE scratch AS SELECT a FROM t")
    other.run("SELECT kde_build('scratch', 'a')")
    assert served(other, "scratch") and len(listed(db)) == 1
    other.connection.close()
    wait_until(lambda: db.one("SELECT count(*) FROM pg_class WHERE relname = 'scratch'") == 0)
    db.run(BUILD)
    assert db.one("SELECT count(*) FROM kdeaqp_catalog.stored") == 1


def test_drop_extension_harms_no_connection(db, connect):
    db.run(
        "SELECT kde_approximate(true); SET kdeaqp.planner_estimates = on; PREPARE q AS SELECT count(*) "
        "FROM t WHERE a < 100"
    )
    db.run("EXECUTE q")
    connect().run("DROP EXTENSION kdeaqp")
    assert db.one("EXECUTE q") == 2000 and "kdeaqp" not in db.plan("EXECUTE q")
    assert db.one("SELECT count(*) FROM pg_event_trigger") == 0
    connect().run("CREATE EXTENSION kdeaqp")
    with pytest.raises(psycopg.errors.UndefinedObject):
        db.run("SELECT approx_count('t', 'a', 0, 1)")
