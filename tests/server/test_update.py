"""What version 1.0 really stores. Its released sources are built here, and run in a copy of PostgreSQL."""

import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest
from cluster import ROOT, attach_shard, running
from conftest import TABLE, both_ways

KINDS = f"""CREATE EXTENSION kdeaqp; {TABLE}; CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE TABLE small AS SELECT id, a / 7.0 AS r, (ARRAY['sad', 'glad'])[1 + b % 2]::mood AS m FROM t LIMIT 900;
    CREATE TABLE big AS SELECT i AS id, i * 7919::bigint % 5000 AS a FROM generate_series(1, 100000) i;
    CREATE TABLE log AS SELECT id, a FROM t; CREATE MATERIALIZED VIEW m AS SELECT a FROM t;
    CREATE TABLE p (id int, a int) PARTITION BY HASH (id);
    CREATE TABLE p0 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE p1 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 1); INSERT INTO p SELECT id, a FROM t"""
BUILDS = """SELECT kde_build('t', ARRAY['a', 'b'], group_by => '{g}', sample_size => 1024),
    kde_build('t', 'id', calibrate => false, sample_size => 512), kde_build('small', 'r', group_by => '{m}'),
    kde_build('small', 'id'), kde_build('big', 'a', scan => 'sample', sample_size => 1024),
    kde_build('log', 'a', append_key => 'id', sample_size => 1024), kde_build('m', 'a', sample_size => 256),
    kde_build('p', 'a', sample_size => 512)"""
VIEWS = """CREATE VIEW mine AS SELECT table_name, bytes FROM kde_synopses;
    CREATE VIEW rebuilds AS SELECT rows FROM kde_build('small', 'id', seed => 3);
    CREATE VIEW asks AS SELECT approx_count(a, 0, 99), approx_avg('t', 'a', 0, 99) FROM t;
    REVOKE EXECUTE ON FUNCTION kde_drop(regclass) FROM PUBLIC"""
QUESTIONS = [
    """SELECT * FROM kde_estimate('t', '{"a": [10, 555], "b": [3, 40], "g": "g1"}', 'avg', 'a')""",
    """SELECT * FROM kde_estimate('t', '{"id": [100, 9000]}', 'sum', 'id')""",
    """SELECT * FROM kde_estimate('small', '{"r": [10.01, 89.99], "m": "sad"}', 'sum', 'r')""",
    """SELECT estimate, at_least FROM kde_estimate('big', '{"a": [100, 2222]}')""",
    """SELECT * FROM kde_estimate('log', '{"a": [100, 1500]}')""",
    "SELECT approx_count(a, 5, 333), approx_quantile(a, 0.3) FROM m",
    "SELECT approx_sum(a, 5, 333) FROM p",
    "SELECT g, approx_count(*) FROM t WHERE a < 321 GROUP BY g ORDER BY g",
    "TABLE asks",
    "SELECT count(*), sum(bytes) FROM mine",
    "SELECT count(*) FROM kde_plot('t', 'a')",
]
OBJECTS = """SELECT pg_describe_object(d.classid, d.objid, 0), obj_description(d.objid, d.classid::regclass::name),
        (SELECT pg_get_functiondef(oid) FROM pg_proc WHERE oid = d.objid AND prokind <> 'a'),
        (SELECT array_agg(attname || ' ' || atttypid::regtype || attstorage::text ORDER BY attnum) FROM pg_attribute
            WHERE attrelid = d.objid),
        (SELECT relacl::text FROM pg_class WHERE oid = d.objid), (SELECT evttags FROM pg_event_trigger
            WHERE oid = d.objid),
        (SELECT array_agg(tgname::text || tgenabled::text) FROM pg_trigger
            WHERE tgrelid = d.objid), e.extconfig::regclass[]::text, e.extcondition
    FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'kdeaqp' WHERE d.deptype = 'e'
        ORDER BY 1"""


def configured(option):
    return subprocess.check_output([os.environ["PG_CONFIG"], option], text=True).strip()


def extension_files(stage):
    return [
        *Path(f"{stage}{configured('--pkglibdir')}").glob("kdeaqp*"),
        *Path(f"{stage}{configured('--sharedir')}/extension").glob("kdeaqp*"),
    ]


@pytest.fixture(scope="module")
def released():
    """A function that makes a copy of PostgreSQL with 1.0 installed, and returns its root and its programs."""
    work = Path(tempfile.mkdtemp(dir=os.environ["SCRATCH"]))
    work.chmod(0o755)
    with tarfile.open(ROOT / "tests/data/kdeaqp-1.0.tar.xz") as archive:
        archive.extractall(work)

    def install(name):
        stage = shutil.copytree(os.environ["STAGE"], work / name, symlinks=True)
        for file in extension_files(stage):
            file.unlink()
        options = ["CUDA=no", "WERROR=", "COPT=-O1", f"PG_CONFIG={os.environ['PG_CONFIG']}", f"DESTDIR={stage}"]
        subprocess.run(["make", "-sj2", "install", *options], cwd=work / "kdeaqp-1.0", check=True)
        return stage, Path(f"{stage}{configured('--bindir')}")

    return install


def answers(session):
    return [row for question in QUESTIONS for row in session.run(question)]


def test_update_in_place_and_restore(released, server, connect):
    stage, binaries = released("updated")
    with running(binaries=binaries) as old:
        session = old.connect()
        for step in (KINDS, BUILDS, "INSERT INTO log SELECT id + 20000, a + 500 FROM t LIMIT 3000", VIEWS):
            session.run(step)
        assert session.run("SELECT action FROM kde_refresh('log')") == [("appended",)]
        assert session.one("SELECT extversion FROM pg_extension WHERE extname = 'kdeaqp'") == "1.0"
        before = [pytest.approx(row, rel=1e-9) for row in answers(session)]
        dumps = [old.tool("pg_dump", *options, "postgres") for options in ([], ["--inserts", "--rows-per-insert=5000"])]
        old.stop()
        for file in extension_files(os.environ["STAGE"]):
            shutil.copy(file, stage / file.relative_to(os.environ["STAGE"]))

        session = old.start().connect()
        assert answers(session) == before
        session.run("CREATE TABLE later AS SELECT a FROM t; SELECT kde_build('later', 'a'), kde_drop('later')")
        session.run("ALTER EXTENSION kdeaqp UPDATE")
        assert answers(session) == before == answers(old.connect())
        assert session.run(OBJECTS) == connect().run(OBJECTS)
        assert not session.one("SELECT has_function_privilege('public', 'kde_drop(regclass)', 'EXECUTE')")
        assert both_ways(session, "SELECT g, count(*) FROM t GROUP BY g")[2]
        assert session.run("TABLE rebuilds") == [(900,)]
        session.run("INSERT INTO log VALUES (99999, 1)")
        assert session.run("SELECT action FROM kde_refresh('log')") == [("appended",)]
        assert session.one("SELECT approx_count(*) FROM log") == 23001

    for number, dump in enumerate(dumps):
        server.connect().run(f"CREATE DATABASE from_1_0_{number}")
        server.tool("psql", "-1", "-v", "ON_ERROR_STOP=1", "-f", "-", f"from_1_0_{number}", stdin=dump)
        assert answers(server.connect(f"from_1_0_{number}")) == before


def test_a_shard_may_still_run_the_release(released, db):
    with running(binaries=released("shard")[1]) as shard:
        shard.connect().run(f"CREATE EXTENSION kdeaqp; {TABLE}")
        attach_shard(db, "old", shard)
        db.run("CREATE FOREIGN TABLE far (id int, a int, b int, g text) SERVER old OPTIONS (table_name 't')")
        db.run("SELECT kde_build('far', 'a', group_by => '{g}', sample_size => 1024)")
        assert "version 1.0" in db.notices[-1] and db.one("SELECT approx_count(*) FROM far WHERE g = 'g1'") == 6667
        db.run("SELECT kde_build('far', 'a', measures => '{b}', sample_size => 1024)")
        assert "pulling" in db.notices[-1]
        assert db.one("SELECT approx_sum(b) FROM far") == db.one("SELECT sum(b) FROM t")
