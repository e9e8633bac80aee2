"""No backup, restore or subscription fails because the extension is there."""

import itertools
import os
import subprocess

import pytest
from cluster import running, wait_until
from conftest import both_ways, listed

NUMBERS = itertools.count()
OWNED = """CREATE SCHEMA other; CREATE TABLE a AS SELECT i AS x, 'g' || i % 3 AS g FROM generate_series(1, 5000) i;
    CREATE TABLE other.b AS SELECT generate_series(1, 3000) AS x"""
BUILDS = "SELECT kde_build('a', ARRAY['x', 'x * 2'], group_by => '{g}', sample_size => 256), kde_build('other.b', 'x')"


def new_database(server, extension):
    name = f"dumps{next(NUMBERS)}"
    server.connect().run(f"CREATE DATABASE {name} OWNER alice")
    server.connect(name).run("ALTER SCHEMA public OWNER TO alice" + "; CREATE EXTENSION kdeaqp" * extension)
    return name


@pytest.fixture(scope="module")
def source(server):
    name = new_database(server, extension=True)
    owner = server.connect(name, "alice")
    owner.run(OWNED)
    owner.run(BUILDS)
    return name


@pytest.mark.parametrize("user", ["postgres", "alice"])
@pytest.mark.parametrize("dump, restore, kept", [
    ("-Fp", "", ["a", "other.b"]),
    ("-Fp --inserts", "", ["a", "other.b"]),
    ("-Fc", "-1", ["a", "other.b"]),
    ("-Fd -j2", "-j2", ["a", "other.b"]),
    ("-Fc", "--clean --if-exists", ["a", "other.b"]),
    ("-Fc --schema-only", "-1", []),
    ("-Fc --data-only", "-1", ["a", "other.b"]),
    ("-Fc --data-only", "-1 --disable-triggers", ["a", "other.b"]),
    ("-Fc -t a", "-1", []),
    ("-Fc -T a", "-1", ["other.b"]),
    ("-Fc -n other", "-1", []),
    ("-Fc -n public", "-1 --clean --if-exists", []),
    ("-Fc -N other", "-1", ["a"]),
    ("-Fc --exclude-table-data=a", "-1", ["other.b"]),
])  # fmt: skip
def test_dump_and_restore(server, source, user, dump, restore, kept):
    """The role that dumps also restores, unless that takes a superuser with or without the extension."""
    partial, data_only = " -t" in dump or " -n" in dump, "--data-only" in dump
    restorer = "postgres" if "--clean" in restore or "--disable-triggers" in restore else user
    target = new_database(server, extension=data_only or (restorer != "postgres" and not partial))
    if data_only:
        server.connect(target, "alice").run(f"{OWNED}; TRUNCATE a, other.b")
    path = server.home / f"{target}.dump"
    server.tool("pg_dump", "-U", user, "--no-comments", *dump.split(), "-f", path, source)
    if dump.startswith("-Fp"):
        server.tool("psql", "-U", restorer, "-1", "-v", "ON_ERROR_STOP=1", "-f", path, target)
    else:
        server.tool("pg_restore", "-U", restorer, "--exit-on-error", *restore.split(), "-d", target, path)

    restored = server.connect(target, "alice")
    if partial:
        server.connect(target).run("CREATE EXTENSION kdeaqp")
    assert sorted(table for table, _ in listed(restored)) == kept
    assert restored.run("TABLE kdeaqp_catalog.dumped") == []
    if "a" in kept:
        assert restored.one("SELECT approx_sum('a', 'x * 2', 0, 1e9)") == 5000 * 5001
        assert not both_ways(restored, "SELECT count(*) FROM a")[2]
        restored.run("CALL kde_maintain()")
        assert both_ways(restored, "SELECT count(*) FROM a") == ([(5000,)], [(5000,)], True)
    elif "exclude" in dump:
        assert restored.one("SELECT approx_count(*) FROM a") == 0


def test_a_dump_holds_and_restores_only_what_its_role_may(server, source):
    assert server.connect(source, "bob").run("SELECT * FROM kdeaqp_catalog.dump()") == []
    target = new_database(server, extension=True)
    server.connect(target, "alice").run(OWNED)
    data = server.tool(
        "pg_dump", "--data-only", "--exclude-table-data=public.a", "--exclude-table-data=other.b", source
    )
    assert "public.a" in data
    server.tool("psql", "-U", "bob", "-v", "ON_ERROR_STOP=1", target, stdin=data)
    assert listed(server.connect(target)) == []
    server.tool("psql", "-U", "alice", "-v", "ON_ERROR_STOP=1", target, stdin=data.replace("4b4445", "4b4446"))
    assert listed(server.connect(target)) == []


def test_a_stale_synopsis_is_still_stale(server):
    source, target = new_database(server, extension=True), new_database(server, extension=False)
    session = server.connect(source)
    for step in (OWNED, BUILDS, "DELETE FROM a WHERE x > 500"):
        session.run(step)
    session.connection.close()
    wait_until(lambda: server.connect(source).one("SELECT max(stale_fraction) FROM kde_synopses") > 0.5)
    server.tool("psql", "-v", "ON_ERROR_STOP=1", target, stdin=server.tool("pg_dump", source))
    restored = server.connect(target)
    count = restored.one("SELECT approx_count(*) FROM a")
    assert count == 500 or "about 90%" in restored.notices[0]
    assert both_ways(restored, "SELECT count(*) FROM a")[0] == [(500,)]


def test_a_locked_table_keeps_no_other_waiting(server, source):
    holder, reader = server.connect(source), server.connect(source)
    holder.run("BEGIN; LOCK a")
    reader.run("SET lock_timeout = '2s'")
    assert reader.run("SELECT table_name::text, stale_fraction IS NULL FROM kde_synopses ORDER BY 1") == [
        ("a", True),
        ("other.b", False),
    ]
    assert "other.b\t0" in server.tool("pg_dump", "-T", "a", source)
    holder.run("ROLLBACK")


def test_a_subscription_goes_on():
    with running(["wal_level=logical"]) as one, running() as other:
        sides = publisher, subscriber = one.connect(), other.connect()
        for side in sides:
            side.run("CREATE EXTENSION kdeaqp; CREATE TABLE e (x int PRIMARY KEY)")
        publisher.run("INSERT INTO e SELECT generate_series(1, 100); SELECT kde_build('e', 'x')")
        publisher.run("CREATE PUBLICATION everything FOR ALL TABLES")
        subscriber.run(
            f"CREATE SUBSCRIPTION s CONNECTION 'host={one.home} dbname=postgres user=postgres' PUBLICATION everything"
        )
        wait_until(lambda: subscriber.one("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel"))
        assert listed(subscriber) == []
        subscriber.run("SELECT kde_build('e', 'x', seed => 7)")
        for number, step in enumerate([
            "CREATE TEMP TABLE passing AS SELECT 1 AS x; SELECT kde_build('passing', 'x')",
            "CREATE MATERIALIZED VIEW m AS TABLE e; SELECT kde_build('m', 'x')",
            "SELECT kde_build('e', 'x')", "CALL kde_maintain()", "SELECT kde_drop('e')",
        ]):  # fmt: skip
            publisher.run(step)
            publisher.run(f"INSERT INTO e VALUES ({101 + number})")
        wait_until(lambda: subscriber.one("SELECT count(*) FROM e") == 105)
        assert subscriber.run("SELECT table_name::text, seed FROM kde_synopses") == [("e", 7)]
        assert subscriber.one("SELECT approx_count(*) FROM e") == 105


def test_repack_and_swaps_say_what_to_run(server, db):
    db.run("CREATE TABLE fresh AS SELECT * FROM t LIMIT 5; ALTER TABLE t RENAME TO old; ALTER TABLE fresh RENAME TO t")
    assert db.one("SELECT approx_count(*) FROM t") == 5 and "has no synopsis" in db.notices[-1]
    if not os.path.exists(f"{server.binaries}/pg_repack"):
        pytest.skip("this PostgreSQL has no pg_repack")
    db.run("ALTER TABLE old ADD PRIMARY KEY (id); CREATE EXTENSION pg_repack")
    subprocess.run(
        [
            f"{server.binaries}/pg_repack",
            "-h",
            server.home,
            "-U",
            "postgres",
            "-t",
            "old",
            db.one("SELECT current_database()"),
        ],
        check=True,
    )
    assert db.one("SELECT approx_count(*) FROM old") == 20000 and "pg_repack" in db.notices[-1]
    assert db.run("SELECT action FROM kde_refresh('old')") == [("rebuilt",)]


def test_what_a_dump_holds_of_an_excluded_table(server, source):
    """Its synopsis, unless the option that the manual gives leaves all synopses out."""
    assert "public.a\t0\t" in server.tool("pg_dump", "--exclude-table-data=a", source)
    bare = server.tool("pg_dump", "--exclude-table-data=a", "--exclude-table-data=kdeaqp_catalog.dumped", source)
    assert "public.a\t0\t" not in bare and "COPY other.b" in bare


def test_a_dump_neither_waits_for_nor_holds_a_table_that_it_leaves_out(server):
    name = new_database(server, extension=True)
    holder, dumper = server.connect(name), server.connect(name)
    holder.run(f"{OWNED}; CREATE TABLE typed AS SELECT a AS whole, x FROM a LIMIT 50")
    holder.run(f"{BUILDS}, kde_build('typed', 'x', group_by => '{{whole}}')")
    holder.run("BEGIN; LOCK a")
    dumper.run("SET statement_timeout = '10s'; BEGIN")
    assert ("other.b",) in dumper.run("SELECT table_name FROM kdeaqp_catalog.dump()")
    holder.run("LOCK other.b NOWAIT; ROLLBACK")
