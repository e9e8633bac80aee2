"""What each release really stores. Its sources are built here, and run in a copy of PostgreSQL."""

import os
import shutil

import pytest
from cluster import attach_shard, running
from conftest import TABLE, both_ways
from releases import ArchivedRelease, extension_files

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
    # The textbook estimator has since come to allow for a row that it missed, which moves these ends by 12 in 4e7.
    """SELECT estimate, round(low / 1e4), round(high / 1e4), at_least, at_most
        FROM kde_estimate('t', '{"id": [100, 9000]}', 'sum', 'id')""",
    """SELECT * FROM kde_estimate('small', '{"r": [10.01, 89.99], "m": "sad"}', 'sum', 'r')""",
    """SELECT estimate, at_least FROM kde_estimate('big', '{"a": [100, 2222]}')""",
    # The interval of a count has since been rounded outward.
    """SELECT estimate, floor(low), ceil(high), at_least, at_most FROM kde_estimate('log', '{"a": [100, 1500]}')""",
    "SELECT approx_count(a, 5, 333), approx_quantile(a, 0.3) FROM m",
    "SELECT approx_sum(a, 5, 333) FROM p",
    "SELECT g, approx_count(*) FROM t WHERE a < 321 GROUP BY g ORDER BY g",
    "TABLE asks",
    "SELECT count(*), sum(bytes) FROM mine",
    "SELECT count(*) FROM kde_plot('t', 'a')",
]
# What version 1.1 added. Its format does not say how values are spelled, which the prices and the zeros depend on.
LATER_KINDS = """CREATE TABLE sales AS SELECT timestamptz '2020-01-01 00:00+00' + id * interval '9 min' AS sold, g,
        (a / 8.0)::numeric(9, 3) AS price, trim_scale(b / 4.0) AS mixed, (a % 2 * -0.5)::float8 AS zero,
        (ARRAY['sad', 'glad'])[1 + b % 2]::mood AS m, ARRAY[(ARRAY['sad', 'glad'])[1 + a % 2]]::mood[] AS ms FROM t;
    CREATE TABLE chosen AS SELECT a, b, g FROM t"""
LATER_BUILDS = """SELECT kde_build('chosen'), kde_build('sales', '{}', group_by => '{ms}'),
    kde_build('sales', ARRAY['sold', 'price * 2'], group_by => ARRAY['g', $$m = 'sad'$$],
              measures => '{price, mixed, zero}', max_bytes => 400000)"""
LATER_QUESTIONS = [
    "SELECT m = 'sad', approx_sum(mixed), approx_avg(price) FROM sales WHERE sold > '2020-02-03' GROUP BY 1 ORDER BY 1",
    "SELECT ms::text, approx_count(*) FROM sales GROUP BY ms ORDER BY 1",
    "SELECT g, approx_sum(b) FROM chosen WHERE a < 500 GROUP BY 1 ORDER BY 1",
]
STATEMENTS = [
    "SELECT m = 'sad', count(*), sum(price)::float8 FROM sales GROUP BY 1 ORDER BY 1",
    "SELECT ms::text, count(*) FROM sales GROUP BY ms ORDER BY 1",
    "SELECT g, sum(b) FROM chosen GROUP BY 1 ORDER BY 1",
]
# These need the functions of version 1.2, so until the update they are right but not served.
UPDATED_STATEMENTS = [
    "SELECT m = 'sad', max(price * 2)::float8 FROM sales GROUP BY 1 ORDER BY 1",
    "SELECT g, count(*) FROM chosen JOIN (VALUES ('g0'), ('g2')) v (g) USING (g) GROUP BY ROLLUP (g) ORDER BY 1",
]
DIGITS = "SELECT max(mixed)::text, sum(price)::text, max(zero)::text FROM sales WHERE g = 'g1'"
OBJECTS = """SELECT pg_describe_object(d.classid, d.objid, 0), obj_description(d.objid, d.classid::regclass::name),
        (SELECT pg_get_functiondef(oid) FROM pg_proc WHERE oid = d.objid AND prokind <> 'a'),
        (SELECT proacl::text FROM pg_proc WHERE oid = d.objid AND proname <> 'kde_drop'),
        (SELECT a::text FROM pg_aggregate, LATERAL (SELECT aggtransfn, aggfinalfn, aggcombinefn, aggserialfn,
            aggdeserialfn, aggtranstype::regtype, aggfinalmodify) a WHERE aggfnoid = d.objid),
        (SELECT array_agg(concat_ws(' ', attname, atttypid::regtype, attstorage, attnotnull, attstattarget)
            ORDER BY attnum) FROM pg_attribute WHERE attrelid = d.objid),
        (SELECT (c.relacl, c.relrowsecurity, c.relreplident, toast.relispopulated, pg_get_viewdef(c.oid))::text
            FROM pg_class c LEFT JOIN pg_class toast ON toast.oid = c.reltoastrelid WHERE c.oid = d.objid),
        (SELECT nspacl::text FROM pg_namespace WHERE oid = d.objid),
        (SELECT evttags FROM pg_event_trigger WHERE oid = d.objid),
        (SELECT array_agg(tgname::text || tgenabled::text) FROM pg_trigger WHERE tgrelid = d.objid),
        e.extversion, e.extconfig::regclass[]::text, e.extcondition
    FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'kdeaqp' WHERE d.deptype = 'e'
    ORDER BY 1"""


class Release(ArchivedRelease):
    def fill(self, session):
        for step in (KINDS, BUILDS, "INSERT INTO log SELECT id + 20000, a + 500 FROM t LIMIT 3000", VIEWS):
            session.run(step)
        assert session.run("SELECT action FROM kde_refresh('log')") == [("appended",)]
        if self.version != "1.0":
            session.run(LATER_KINDS)
            session.run(LATER_BUILDS)
        assert session.one("SELECT extversion FROM pg_extension WHERE extname = 'kdeaqp'") == self.version

    def answers(self, session, with_bounds=True):
        """Every question is answered from a synopsis, and not by a scan."""
        session.notices.clear()
        questions = QUESTIONS + (LATER_QUESTIONS if self.version != "1.0" else [])
        rows = [
            row if with_bounds or "kde_estimate" not in question else row[:1]
            for question in questions
            for row in session.run(question)
        ]
        assert not [notice for notice in session.notices if "exact" in notice or "scan" in notice]
        return rows

    def serves_unchanged_sql(self, session, updated=True, tracked=True):
        """Until a table is tracked, that takes max_lag."""
        if self.version == "1.0":
            return
        assert both_ways(session, STATEMENTS[0])[2] == tracked
        session.run(f"SET kdeaqp.max_lag = {0 if tracked else 3600}")
        for statement in STATEMENTS + UPDATED_STATEMENTS:
            got, exact, was_served = both_ways(session, statement)
            assert got == exact and was_served == (updated or statement in STATEMENTS), statement
        got, exact, _ = both_ways(session, DIGITS)
        assert got == exact
        session.run("RESET kdeaqp.max_lag")


@pytest.fixture(scope="module", params=["1.0", "1.1"])
def release(request):
    return Release(request.param)


def replace_library(server, stage):
    server.stop()
    for file in extension_files(os.environ["STAGE"]):
        shutil.copy(file, stage / file.relative_to(os.environ["STAGE"]))
    server.start()


def restored(server, name, dump):
    server.connect().run(f"CREATE DATABASE {name}")
    server.tool("psql", "-1", "-v", "ON_ERROR_STOP=1", "-f", "-", name, stdin=dump)
    return server.connect(name)


def nearly(rows):
    """Intervals and bounds have since grown by what the server's own rounding may do."""
    return [pytest.approx(row, rel=1e-9) for row in rows]


def test_update_in_place_and_restore(release, server, connect):
    stage, binaries = release.install("updated")
    with running(binaries=binaries) as old:
        release.fill(old.connect())
        before = nearly(release.answers(old.connect()))
        estimates = nearly(release.answers(old.connect(), with_bounds=False))
        dumps = [old.tool("pg_dump", *options, "postgres") for options in ([], ["--inserts", "--rows-per-insert=5000"])]

        replace_library(old, stage)
        session = old.connect()
        assert release.answers(session) == before
        release.serves_unchanged_sql(session, updated=False, tracked=False)
        dumps.append(old.tool("pg_dump", "postgres"))
        session.run("CREATE TABLE later AS SELECT a FROM t; SELECT kde_build('later', 'a'), kde_drop('later')")

        session.run("ALTER EXTENSION kdeaqp UPDATE")
        assert release.answers(session) == before == release.answers(old.connect())
        release.serves_unchanged_sql(session, tracked=False)
        dumps.append(old.tool("pg_dump", "postgres"))
        assert session.run(OBJECTS) == connect().run(OBJECTS)
        assert not session.one("SELECT has_function_privilege('public', 'kde_drop(regclass)', 'EXECUTE')")
        assert session.run("SELECT DISTINCT tracked FROM kde_synopses") == [(False,)]
        session.run("CALL kde_maintain()")
        assert session.run("SELECT DISTINCT tracked FROM kde_synopses") == [(True,)]
        assert both_ways(session, "SELECT g, count(*) FROM t GROUP BY g")[2]
        assert session.run("TABLE rebuilds") == [(900,)]
        session.run("INSERT INTO log VALUES (99999, 1)")
        assert session.run("SELECT action FROM kde_refresh('log')") == [("appended",)]
        assert session.one("SELECT approx_count(*) FROM log") == 23001

    for number, dump in enumerate(dumps):
        session = restored(server, f"from_{release.version.replace('.', '_')}_{number}", dump)
        assert release.answers(session, with_bounds=False) == estimates
        session.run("CALL kde_maintain()")
        release.serves_unchanged_sql(session)


def test_the_update_mends_what_the_release_let_happen(release):
    if release.version == "1.0":
        pytest.skip("version 1.0 has no expressions, and no table for dumps")
    stage, binaries = release.install("mended")
    with running(binaries=binaries) as old:
        session = old.connect()
        session.run(f"""CREATE EXTENSION kdeaqp; {TABLE}; CREATE TYPE mood AS ENUM ('sad', 'glad');
            CREATE TABLE moods AS SELECT 'sad'::mood AS m; SELECT kde_build('t', 'a', sample_size => 256);
            CREATE TABLE backup AS SELECT * FROM kdeaqp_catalog.dump(); SELECT kde_drop('t');
            ALTER TABLE kdeaqp_catalog.dumped ENABLE TRIGGER ALL; SET session_replication_role = replica;
            INSERT INTO kdeaqp_catalog.dumped TABLE backup; RESET session_replication_role;
            SELECT kde_build('moods', '{{}}', group_by => ARRAY[$$m = 'sad'$$]); ALTER TYPE mood RENAME TO temper""")
        assert session.one("SELECT count(*) FROM kdeaqp_catalog.dumped") == 1
        with pytest.raises(RuntimeError, match="does not exist"):
            old.tool("pg_dump", "postgres")

        replace_library(old, stage)
        old.tool("pg_dump", "postgres")
        session = old.connect()
        session.run("ALTER EXTENSION kdeaqp UPDATE")
        assert session.run("TABLE kdeaqp_catalog.dumped") == []
        assert session.one("SELECT approx_count('t', 'a', 0, 999)") == 20000
        assert session.one("SELECT kde_drop('moods')") == 1


def test_a_shard_may_still_run_the_release(release, db):
    with running(binaries=release.install("shard")[1]) as shard:
        shard.connect().run(f"CREATE EXTENSION kdeaqp; {TABLE}")
        attach_shard(db, "old", shard)
        db.run("CREATE FOREIGN TABLE far (id int, a int, b int, g text) SERVER old OPTIONS (table_name 't')")
        db.run("SELECT kde_build('far', 'a', group_by => '{g}', sample_size => 1024)")
        assert db.one("SELECT approx_count(*) FROM far WHERE g = 'g1'") == 6667
        db.run("SELECT kde_build('far', 'a', measures => '{b}', sample_size => 1024)")
        assert db.one("SELECT approx_sum(b) FROM far") == db.one("SELECT sum(b) FROM t")
        said = " ".join(db.notices)
        assert ("version 1.0" in said) == ("pulling" in said) == (release.version == "1.0")
