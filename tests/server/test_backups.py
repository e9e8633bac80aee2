"""Dumps, upgrades, crashes and standbys."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from cluster import ROOT, Server, running, wait_until
from conftest import BUILD, TABLE, both_ways, listed, served

ASK = """SELECT e.* FROM kde_estimate('t', '{"a": [10, 555], "b": [3, 40], "g": "g1"}', 'avg', 'a') e"""


def without_bounds(rows):
    """What ASK gives where changes since the build are unknown."""
    return [(estimate, None, None, None, None) for estimate, *_ in rows]


@pytest.mark.parametrize("style", ["plain", "custom", "parallel"])
def test_dump_and_restore(server, style):
    admin = server.connect()
    for name in (f"from_{style}", f"to_{style}"):
        admin.run(f"CREATE DATABASE {name}")
        admin.run(f"ALTER DATABASE {name} SET search_path = public, 'Own Schema'")
    old = server.connect(f"from_{style}")
    old.run(f"""CREATE SCHEMA "Own Schema"; CREATE EXTENSION kdeaqp SCHEMA "Own Schema"; {TABLE};
        CREATE TYPE kind AS ENUM ('g0', 'g1', 'g2'); ALTER TABLE t ALTER g TYPE kind USING g::kind""")
    old.run("ALTER TABLE t RENAME b TO c")
    old.run(BUILD.replace("'b'", "'c'"))
    old.run("ALTER TABLE t DROP id; ALTER TABLE t RENAME c TO b")
    old.run("CREATE TEMP TABLE passing AS SELECT 1 AS x; CREATE TABLE emptied AS SELECT 1 AS x")
    old.run("SELECT kde_build('passing', 'x'), kde_build('emptied', 'x')")
    old.run("TRUNCATE emptied")
    dump = server.home / f"{style}.dump"
    server.tool("pg_dump", "-F", "d" if style == "parallel" else style[0], "-f", dump, f"from_{style}")
    if style == "plain":
        server.tool("psql", "-v", "ON_ERROR_STOP=1", "-f", dump, f"to_{style}")
    else:
        server.tool("pg_restore", "--exit-on-error", "-j", 3 if style == "parallel" else 1, "-d", f"to_{style}", dump)

    new = server.connect(f"to_{style}")
    assert listed(new) == [("t", ["a", "b"])]
    assert new.run(ASK) == without_bounds(old.run(ASK)) and served(new)
    assert new.one("SELECT stale_fraction FROM kde_synopses") is None
    new.run("TRUNCATE t")
    assert listed(new) == []


def test_upgrade_restart_and_crash():
    """make test-versions sets OLD_PG_BIN to another major version."""
    old_binaries = os.environ.get("OLD_PG_BIN", os.environ["PG_BIN"])
    with running(binaries=old_binaries) as old:
        session = old.connect()
        session.run(f"CREATE EXTENSION kdeaqp; {TABLE}")
        session.run(BUILD)
        before = session.run(ASK)
        old.connect().run("CHECKPOINT")
        session.run("BEGIN; " + BUILD.replace("1024", "64"))
        with ThreadPoolExecutor() as pool, contextlib.suppress(psycopg.OperationalError):
            building = pool.submit(session.run, "SELECT kde_build('t', ARRAY['a', 'b']) FROM generate_series(1, 9999)")
            old.stop("immediate")
            building.result()
        assert old.start().connect().run(ASK) == before
        session = old.connect()
        session.run("SET kdeaqp.auto_refresh = off; INSERT INTO t VALUES (0, NULL, NULL, 'logged')")
        old.stop()

        new = Server()
        binaries = os.environ["PG_BIN"]
        new.tool(
            "pg_upgrade",
            "-b",
            old_binaries,
            "-B",
            binaries,
            "-d",
            old.data,
            "-D",
            new.data,
            "-s",
            new.home,
            "-U",
            "postgres",
        )
        session = new.start().connect()
        assert session.run(ASK) == without_bounds(before) and served(session)
        assert session.run("SELECT tracked FROM kde_synopses") == [(False,)]
        session.run("CALL kde_maintain(); DELETE FROM t WHERE id = 1")
        assert both_ways(session, "SELECT count(*) FROM t") == ([(20000,)], [(20000,)], True)
        session.run("SET kdeaqp.auto_refresh = off")
        session.run("TRUNCATE t; INSERT INTO t VALUES (1, 1, 1, 'g1')")
        assert listed(session) == []
        new.stop()


def test_standby_follows_a_rebuild(server, db):
    with running(standby_of=server) as standby:
        reader = standby.connect(db.one("SELECT current_database()"))
        assert reader.run(ASK) == db.run(ASK) and served(reader)
        db.run("DELETE FROM t WHERE id > 5000")
        db.run(BUILD)
        wait_until(lambda: reader.one("SELECT approx_count(*) FROM t") == 5000 and served(reader))
        assert reader.run(ASK) == db.run(ASK)
        with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
            reader.run(BUILD)


def test_damage_and_newer_formats_are_errors(db):
    db.run("BEGIN; UPDATE kdeaqp_catalog.stored SET content = set_byte(content, 900, get_byte(content, 900) # 1)")
    with pytest.raises(psycopg.errors.DataCorrupted):
        db.run(ASK)
    db.run("ROLLBACK; UPDATE kdeaqp_catalog.stored SET content = set_byte(content, 4, 200)")
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="newer format"):
        db.run(ASK)
    db.run(BUILD)
    assert db.one("SELECT approx_count(a, 0, 999) FROM t") == 20000


def test_version_one_fixture_still_answers(connect):
    """Rows of kde_catalog as format 1 wrote them: calibrated, whole and textbook. Never regenerate this file."""
    session = connect()
    session.run(TABLE)
    with session.connection.cursor().copy("COPY kde_catalog FROM STDIN") as copy:
        copy.write((ROOT / "tests/data/catalog_v1.tsv").read_bytes())
    exact = session.one("SELECT avg(a)::float8 FROM t WHERE a BETWEEN 10 AND 555 AND b BETWEEN 3 AND 40 AND g = 'g1'")
    assert session.run(ASK) == [(pytest.approx(exact, rel=0.02), None, None, None, None)]
    assert session.one("SELECT approx_sum('t', 'b', 5, 9)") == session.one(
        "SELECT sum(b) FROM t WHERE b BETWEEN 5 AND 9"
    )
    assert session.one("SELECT approx_count('t', 'id', 5000, 15000)") == pytest.approx(10000, rel=0.1)


def test_bounds_are_null_until_changes_are_known(server, db):
    """The restored synopsis knows nothing of rows that came after its dump."""
    name = db.one("SELECT current_database()")
    server.connect().run(f"CREATE DATABASE {name}_copy")
    server.tool("psql", "-v", "ON_ERROR_STOP=1", f"{name}_copy", stdin=server.tool("pg_dump", name))
    copy = server.connect(f"{name}_copy")
    copy.run("INSERT INTO t SELECT i, 5000, 1, 'g1' FROM generate_series(1, 3000) i")
    bounds = """SELECT low, high, at_least, at_most FROM kde_estimate('t', '{"a": [4000, 6000]}')"""
    errors = "SELECT approx_count_error(*), approx_sum_error(a), approx_avg_error(a) FROM t WHERE a > 990"
    assert copy.run(bounds) == [(None,) * 4] and copy.run(errors) == [(None,) * 3]
    copy.run("SELECT kde_refresh('t')")
    assert copy.run(bounds) == [(3000,) * 4] and copy.run(errors)[0][0] == 0
