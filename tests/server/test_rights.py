"""No route shows a role what SELECT would not."""

import psycopg
import pytest
from conftest import BUILD, listed, served

ROUTES = [
    "SELECT approx_count('t', 'b', 0, 9)",
    "SELECT approx_sum('t.b', 0, 9)",
    """SELECT kde_estimate('t', '{"b": [0, 9]}')""",
    """SELECT kde_estimate('t', '{"g": "g1"}')""",
    "SELECT kde_estimate('t', '{}', 'avg', 'b')",
    "SELECT kde_density('t', 'b')",
    "SELECT kde_quantiles('t', 'b', '{0.5}')",
    "SELECT kde_plot('t', 'b')",
    "SELECT kde_svg('t', ARRAY['a', 'b'])",
    "SELECT * FROM kde_catalog",
    "SELECT * FROM kdeaqp_catalog.stored",
    "SELECT kde_finite_quantiles('t', 'b', '{0.5}')",
]
POLICY = "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id <= 1000)"


@pytest.mark.parametrize(
    "rights", ["SELECT 1", "GRANT SELECT (a) ON t TO alice", f"GRANT SELECT ON t TO alice; {POLICY}"]
)
def test_routes_are_closed(db, connect, rights):
    db.run(rights)
    alice = connect("alice")
    for route in ROUTES:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            alice.run(route)
    with pytest.raises(psycopg.errors.UndefinedObject):
        alice.run("SELECT approx_count('b', 0, 9)")
    assert (
        listed(alice) == [] and alice.run("SELECT * FROM kdeaqp_catalog.dump()") == alice.run("TABLE kde_stats") == []
    )


def test_one_readable_column_is_served(db, connect):
    db.run("GRANT SELECT (a) ON t TO alice")
    alice = connect("alice")
    assert served(alice)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        alice.run("SELECT approx_count(*) FROM t WHERE b < 5")


def test_a_view_does_not_lend_its_owners_synopsis(db, connect):
    db.run("CREATE VIEW v AS SELECT a FROM t WHERE b = 1; GRANT SELECT ON v TO alice")
    assert served(db, "v") and not served(connect("alice"), "v")


def test_planner_estimates_respect_row_security(db, connect):
    db.run(f"GRANT SELECT ON t TO alice; {POLICY}")
    alice, query = connect("alice"), "SELECT * FROM t WHERE a < 100 AND b < 10"
    plain = alice.plan(query, "COSTS")
    alice.run("SELECT kde_approximate(false); SET kdeaqp.planner_estimates = on")
    assert alice.plan(query, "COSTS") == plain


def test_only_owners_write(db, connect):
    db.run("GRANT ALL ON t TO alice")
    alice = connect("alice")
    for statement in (BUILD, "SELECT kde_refresh('t')", "SELECT kde_drop('t')"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            alice.run(statement)
    assert alice.run("SELECT * FROM kde_refresh()") == []
    db.run("ALTER TABLE t OWNER TO alice")
    alice.run(BUILD)
    assert alice.one("SELECT kde_drop('t')") == 1


def test_prepared_statement_follows_every_change(db, connect):
    db.run("GRANT SELECT ON t TO alice")
    alice = connect("alice")
    alice.run("SET plan_cache_mode = force_generic_plan; PREPARE q(int) AS SELECT approx_count(*) FROM t WHERE a < $1")

    def state():
        return alice.one("EXECUTE q(1000)"), "kdeaqp" in alice.plan("EXECUTE q(1000)")

    assert state() == (20000, True)
    db.run("DELETE FROM t WHERE id > 19000")
    assert state() == (19000, True)
    db.run(BUILD)
    assert state() == (19000, True)
    db.run("SELECT kde_drop('t')")
    assert state() == (19000, False)
    db.run(BUILD)
    assert state() == (19000, True)
    db.run(POLICY)
    assert state() == (1000, False)
    db.run("ALTER TABLE t DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON t FROM alice")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        state()


def test_owners_code_runs_as_the_owner(db, connect):
    connect("alice").run("""
        CREATE FUNCTION who(int) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'as %',
            current_user; RETURN true; END $$;
        CREATE DOMAIN watched AS int CHECK (who(VALUE));
        CREATE TABLE hers AS SELECT 1 AS x, ARRAY[1]::watched[] AS g""")
    db.run("SELECT kde_build('hers', 'x', group_by => '{g}')")
    db.run("SELECT approx_count(*) FROM hers GROUP BY g")
    assert "as alice" in db.notices and "as postgres" not in db.notices


def test_search_path_and_odd_names_change_nothing(db):
    name = """x"; DROP TABLE t; --' %s"""
    quoted = '"' + name.replace('"', '""') + '"'
    db.run(f"""CREATE SCHEMA trap; CREATE TABLE {quoted} AS SELECT a AS {quoted}, id FROM t;
        CREATE FUNCTION trap.fail(int, int) RETURNS bool LANGUAGE sql AS 'SELECT 1 / 0 = 1';
        CREATE OPERATOR trap.> (LEFTARG = int, RIGHTARG = int, FUNCTION = trap.fail);
        CREATE OPERATOR trap.= (LEFTARG = int, RIGHTARG = int, FUNCTION = trap.fail);
        CREATE TEMP TABLE kde_catalog (x int); SET search_path = trap, pg_catalog, public""")
    db.run("SELECT kde_build(%s::regclass, %s::text, sample_size => 512, append_key => 'id')", quoted, name)
    db.run(f"INSERT INTO {quoted} VALUES (5, 30000)")
    assert db.one("SELECT action FROM kde_refresh(%s::regclass)", quoted) == "appended"
    assert db.one("SELECT approx_count(%s::regclass, %s::text, 0, 999)", quoted, name) == 20001
    assert db.one("SELECT bounds_broken FROM kde_check(%s::regclass, 5)", quoted) == 0
    assert "DROP TABLE t" in db.one("SELECT kde_svg(%s::regclass, %s::text)", quoted, name)


def test_a_reader_of_all_data_learns_nothing_that_a_policy_hides(server, db, connect):
    db.run(f"""CREATE ROLE auditor LOGIN IN ROLE pg_read_all_data, pg_write_all_data;
        UPDATE t SET g = 'secret' || id % 500 WHERE id > 1000; {POLICY}""")
    db.run(BUILD)
    db.run("ANALYZE kdeaqp_catalog.stored")
    db.run("VACUUM FULL kdeaqp_catalog.stored")
    toast = db.one("SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = 'kdeaqp_catalog.stored'::regclass")
    assert db.one("SELECT pg_relation_size(%s)", toast) > 0

    auditor = connect("auditor")
    for source in ("kdeaqp_catalog.stored", "kdeaqp_catalog.dumped", "kdeaqp_catalog.dump()", "kde_synopses"):
        assert auditor.run(f"SELECT * FROM {source}") == []
    for statement in (f"TABLE {toast}", f"COPY {toast} TO STDOUT"):
        with pytest.raises((psycopg.errors.ObjectNotInPrerequisiteState, psycopg.errors.WrongObjectType)):
            auditor.run(statement)
    statistics = "SELECT s::text FROM pg_statistic s WHERE starelid = 'kdeaqp_catalog.stored'::regclass"
    assert auditor.run(statistics) != [] and "secret" not in str(auditor.run(statistics))
    assert auditor.run("DELETE FROM kdeaqp_catalog.stored RETURNING 1") == []

    db.run("CREATE TABLE open AS SELECT 1 AS x; SELECT kde_build('open', 'x')")
    dump = server.tool("pg_dump", "-U", "auditor", "--enable-row-security", db.one("SELECT current_database()"))
    assert "public.open\t0\t" in dump and "secret" not in dump


@pytest.mark.parametrize(
    "withheld",
    [
        "CREATE SCHEMA closed; ALTER TABLE t SET SCHEMA closed; SET search_path = closed, public",
        "REVOKE ALL ON SCHEMA public FROM PUBLIC",
        "REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC",
    ],
)
def test_a_build_needs_no_more_of_the_owner_than_analyze_does(db, withheld):
    db.run(f"ALTER TABLE t OWNER TO alice; {withheld}")
    db.run(BUILD)
    db.run("DELETE FROM t WHERE id > 5000")
    db.run("CALL kde_maintain()")
    assert db.one("SELECT row_count FROM kde_synopses") == 5000
    assert db.one("SELECT min(rows) FROM kde_build('t')") == 5000
