"""Inputs that once gave a crash, a leak or a wrong answer, each with its right value."""

import itertools
import math
import random
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import psycopg
import pytest
from conftest import both_ways, served, untracked
from psycopg import errors

SERIES = "CREATE TABLE s AS SELECT i AS x, i AS y FROM generate_series(1, 1000) i; SELECT kde_build('s', 'x')"
# A served count shows itself here, by missing a DELETE.
STALE_SERIES = untracked(SERIES)
ODD_VALUES = {
    "regclass": ["'t'", "0", "'pg_class'"],
    "text": ["'a'", "''", "'(('", "repeat('x', 70000)"],
    "text[]": ["'{a}'", "'{}'", "'{NULL}'", "'{{a},{b}}'"],
    "bytea": ["''", "'KDES'", "'\\x4b44454301ffffffffffffffffff'"],
    "jsonb": ["'{}'", "'[]'", """'{"a": {"in": 3}}'""", """'{"": null}'"""],
    "double precision": ["0.5", "'NaN'", "'-Infinity'", "-1"],
    "double precision[]": ["'{0.5}'", "'{}'", "'{NULL}'", "'{{1,2},{3,NaN}}'", "'{0,0,0}'"],
    "integer": ["20", "0", "-2147483647"],
    "bigint": ["5000", "0", "9223372036854775807"],
    "numeric": ["1", "'NaN'"],
    "boolean": ["true"],
    "regtype": ["'int'", "0"],
    '"any"': ["1", "ROW()"],
}


def test_every_function_takes_any_argument(db, connect):
    """As a role with no rights but on one table of its own. An error is fine, and an internal one is not."""
    db.run("ALTER TABLE t OWNER TO alice")
    functions = db.run("""SELECT p.oid::regproc::text, p.prokind, p.proargtypes::regtype[]::text[] FROM pg_proc p
        JOIN pg_depend d ON d.objid = p.oid AND d.deptype = 'e'
        JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'kdeaqp'""")
    alice, calls = connect("alice"), 0
    for name, kind, types in functions:
        choices = [["NULL", *ODD_VALUES.get(type_, ["'epoch'", "'infinity'"])] for type_ in types]
        usual = [values[1] for values in choices]
        varied = [usual[:i] + [value] + usual[i + 1 :] for i, values in enumerate(choices) for value in values]
        for arguments in [*varied, ["NULL"] * len(types)]:
            typed = [value if t == '"any"' else f"({value})::{t}" for value, t in zip(arguments, types, strict=True)]
            call = f"{name}({', '.join(typed) or ('*' if kind == 'a' else '')})"
            try:
                with alice.connection.transaction(force_rollback=True):
                    alice.run(f"CALL {call}" if kind == "p" else f"SELECT {call}::text")
            except psycopg.Error as error:
                assert error.sqlstate not in (None, "XX000"), f"{call[:200]}: {error}"
            calls += 1
    assert len(functions) > 120 and calls > 1800
    assert alice.one("SELECT kde_avg_step(NULL::float8[], 1::float8)") is None


def test_trigger_functions_refuse_other_tables(connect):
    connect()
    alice = connect("alice")
    for function in ("kde_stamp_restored", "kde_guard_catalog"):
        with pytest.raises(errors.TriggerProtocolViolated):
            alice.run(f"""CREATE TABLE own (table_name int, content int);
                CREATE TRIGGER borrowed BEFORE INSERT ON own FOR EACH ROW EXECUTE FUNCTION {function}();
                INSERT INTO own VALUES (1, 1)""")


@pytest.mark.parametrize(
    "install", ["CREATE EXTENSION kdeaqp", "CREATE EXTENSION kdeaqp VERSION '1.0'; ALTER EXTENSION kdeaqp UPDATE"]
)
def test_installing_runs_no_planted_operator(connect, install):
    admin = connect()
    admin.run("DROP EXTENSION kdeaqp; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO alice")
    for left, right in [("oid", "int"), ("regclass", "regclass"), ("regnamespace", "oid"), ("oid", "regclass")]:
        connect("alice").run(f"""CREATE FUNCTION public.marker({left}, {right}) RETURNS bool LANGUAGE plpgsql
            AS $$ BEGIN RAISE 'planted code ran'; END $$;
            CREATE OPERATOR public.= (LEFTARG = {left}, RIGHTARG = {right}, FUNCTION = public.marker)""")
    admin.run(install)
    assert not admin.one("SELECT has_table_privilege('alice', 'kdeaqp_catalog.stored', 'SELECT')")


def test_a_policy_is_never_approximated(connect):
    connect().run(f"""{STALE_SERIES}; CREATE TABLE docs AS SELECT 7 AS member;
        ALTER TABLE docs ENABLE ROW LEVEL SECURITY;
        CREATE POLICY members ON docs USING ((SELECT count(*) FROM s WHERE x = member) > 0);
        CREATE VIEW guarded AS SELECT 1 AS secret WHERE (SELECT count(*) FROM s WHERE x = 7) > 0;
        GRANT SELECT ON docs, s, guarded TO alice; DELETE FROM s WHERE x = 7""")
    alice = connect("alice")
    alice.run("SELECT kde_approximate(true, 1); SET kdeaqp.max_staleness = 1e9; SET kdeaqp.max_lag = '1d'")
    assert alice.one("SELECT count(*) FROM s") == 1000
    assert alice.run("SELECT count(*) FROM docs") == alice.run("SELECT count(*) FROM guarded") == [(0,)]


def test_a_rewrite_of_the_catalog_shows_no_other_table(connect):
    admin = connect()
    admin.run("""CREATE TABLE old AS SELECT 1 AS x; CREATE TABLE mine AS SELECT generate_series(1, 1000) AS x;
        CREATE TABLE private AS SELECT generate_series(1000001, 1000077) AS x; GRANT SELECT ON mine TO alice;
        SELECT kde_build('old', 'x'), kde_build('mine', 'x'), kde_build('private', 'x')""")
    admin.run("DROP TABLE old")
    alice = connect("alice")
    alice.run("TABLE kde_synopses")
    admin.run("BEGIN; LOCK kdeaqp_catalog.stored")
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(alice.run, "SELECT approx_count(*), approx_sum(x) FROM mine")
        time.sleep(0.3)
        admin.run("CLUSTER kdeaqp_catalog.stored USING stored_pkey; COMMIT")
        assert answer.result() == [(1000, 500500)]
    assert alice.run("SELECT approx_count(*), approx_sum(x) FROM mine") == [(1000, 500500)] and served(
        alice, "mine", "x"
    )


def test_only_the_clients_own_aggregates_are_approximated(connect):
    session = connect()
    session.run(f"""{STALE_SERIES}; DELETE FROM s WHERE x <= 10; CREATE TABLE log (n bigint);
        CREATE FUNCTION total() RETURNS TABLE (n bigint) STABLE LANGUAGE sql AS 'SELECT count(*) FROM s';
        CREATE FUNCTION store(bigint) RETURNS bigint LANGUAGE sql AS 'INSERT INTO log VALUES ($1) RETURNING n';
        CREATE FUNCTION opened() RETURNS refcursor LANGUAGE plpgsql
            AS $$ DECLARE c refcursor := 'c'; BEGIN OPEN c FOR SELECT count(*) FROM s; RETURN c; END $$;
        SET kdeaqp.max_lag = '1d'; SELECT kde_approximate(true)""")
    for query in ["SELECT total()", "SELECT n FROM total()", "SELECT store(c) FROM (SELECT count(*) c FROM s) q",
                  "SELECT (SELECT store(c)) FROM (SELECT count(*) c FROM s) q",
                  "SELECT opened(); FETCH c"]:  # fmt: skip
        assert session.one(query) == 990, query
    assert session.one("SELECT count(*) FROM s") == 1000
    assert session.one("DECLARE own CURSOR FOR SELECT count(*) FROM s; FETCH own") == 1000


@pytest.mark.parametrize("command", ["TRUNCATE s", "ALTER TABLE s ALTER y TYPE bigint", "DROP TABLE s"])
def test_an_open_cursor_holds_its_table(connect, command):
    session = connect()
    session.run(SERIES)
    with pytest.raises(errors.ObjectInUse):
        session.run(f"DECLARE c CURSOR FOR SELECT approx_count(*) FROM s; {command}")


@pytest.mark.parametrize("query", [
    "SELECT sum(o::int) FROM oids",
    "SELECT width_bucket(x, 0, 200, 2), count(*) FROM w WHERE g = 'ok' GROUP BY 1 ORDER BY 1",
    "SELECT g::int, count(*) FROM w WHERE x < 0 GROUP BY 1",
    "SELECT count(*) FROM w WHERE CASE WHEN g = 'never' THEN x > x / (pg_backend_pid() * 0) ELSE true END",
    "SELECT checked(g), count(*) FROM w WHERE x <= 100 GROUP BY 1",
])  # fmt: skip
def test_valid_sql_never_fails(connect, query):
    session = connect()
    session.run("""CREATE TABLE oids AS SELECT generate_series(1, 10)::oid AS o;
        CREATE TABLE w AS SELECT generate_series(1, 100)::float8 AS x, 'ok' AS g UNION ALL SELECT 'NaN', 'broken';
        CREATE FUNCTION checked(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
            AS $$ BEGIN ASSERT $1 = 'ok'; RETURN $1; END $$;
        SELECT kde_build('w', 'x', group_by => '{g}')""")
    got, exact, _ = both_ways(session, query)
    assert got == exact


def test_set_expression_retires(connect):
    session = connect()
    if session.connection.info.server_version < 170000:
        pytest.skip("SET EXPRESSION came with PostgreSQL 17")
    session.run("""CREATE TABLE e (x int, g int GENERATED ALWAYS AS (x * 2) STORED);
        INSERT INTO e SELECT generate_series(1, 1000); SELECT kde_build('e', 'g')""")
    session.run("ALTER TABLE e ALTER g SET EXPRESSION AS (x * 100)")
    assert session.one("SELECT approx_sum(g) FROM e") == 50050000


def test_a_rewrite_through_a_type_leaves_no_mark(connect):
    session = connect()
    session.run("CREATE TYPE pair AS (x int, y int); CREATE TABLE s OF pair")
    session.run("INSERT INTO s SELECT i, i FROM generate_series(1, 1000) i; SELECT kde_build('s', 'x')")
    session.run("ALTER TYPE pair ALTER ATTRIBUTE y TYPE bigint CASCADE")
    assert served(session, "s", "x")
    session.run("TRUNCATE s; ALTER TABLE s SET (fillfactor = 90)")
    assert session.one("SELECT approx_count(*) FROM s") == 0


@pytest.mark.parametrize("value, change", [
    ("ROW('c', 1)::place", "ALTER TYPE place ADD ATTRIBUTE country text"),
    ("'source'::regclass", "ALTER TABLE source RENAME TO renamed"),
    ("ARRAY['source'::regclass]", "ALTER TABLE source RENAME TO renamed"),
])  # fmt: skip
def test_unreadable_groups_fail_no_query(connect, value, change):
    connect().run(f"""CREATE TYPE place AS (city text, zip int); CREATE TABLE source ();
        CREATE TABLE s AS SELECT generate_series(1, 1000) AS x, {value} AS g;
        SELECT kde_build('s', 'x', group_by => '{{g}}'); {change}""")
    session = connect()
    session.run("SET kdeaqp.planner_estimates = on")
    assert session.one("SELECT approx_count(*) FROM s WHERE x <= 500") == 500
    assert session.run("SELECT g::text, approx_count(*) FROM s GROUP BY g") == session.run(
        "SELECT g::text, count(*) FROM s GROUP BY g"
    )
    assert session.one("SELECT x FROM s WHERE x = 1 AND g IS DISTINCT FROM NULL") == 1


@pytest.mark.parametrize("values, query, right", [
    ("(1 - i % 2 * 2) * 4000000000000000000 + i", "SELECT * FROM kde_estimate('v', '{}', 'sum', 'v')", (5050,) * 5),
    ("(1e19 + i)::numeric(20, 0)", "SELECT count(*) FROM v WHERE v > 10000000000000000010", (90,)),
    ("(1e19 + i)::numeric(20, 0)", """SELECT at_least <= 10 AND 10 <= at_most
        FROM kde_estimate('v', '{"v": [10000000000000000001, 10000000000000000010]}')""", (True,)),
    ("CASE WHEN i <= 40 THEN i::float8 ELSE 'Infinity' END", "SELECT kde_quantiles('v', 'v', '{0, 1}')", ([1,
    math.inf],)),
    ("timestamptz '2006-10-29 02:29+00' + least(i - 1, 2) * interval '1 min'",
     "SELECT array_agg(n) FROM (SELECT approx_count(*) n FROM v GROUP BY date_trunc('day', v) ORDER BY 1) q", ([1,
     99],)),
])  # fmt: skip
def test_odd_values(connect, values, query, right):
    session = connect()
    session.run(
        f"SET TimeZone = 'America/St_Johns'; CREATE TABLE v AS SELECT {values} AS v FROM generate_series(1, 100) i"
    )
    session.run("SELECT kde_build('v', 'v'), kde_approximate(true)")
    assert session.run(query) == [right]


def test_a_pair_is_never_read_two_ways(connect):
    session = connect()
    session.run("CREATE TABLE s AS SELECT i AS x, i % 100 AS k FROM generate_series(1, 1000) i")
    ask = "SELECT estimate FROM kde_estimate('s', %s)"
    session.run("SELECT kde_build('s', 'x', group_by => '{k}')")
    assert session.one(ask, '{"k": [1, 50]}') == 20
    session.run("SELECT kde_build('s', 'k')")
    with pytest.raises(errors.AmbiguousParameter):
        session.run(ask, '{"k": [1, 50]}')
    assert [session.one(ask, f'{{"k": {{"{how}": [1, 50]}}}}') for how in ("in", "between")] == [20, 500]


def test_checks_and_heat_maps_of_an_axis_that_is_also_a_group(connect):
    session = connect()
    session.run("CREATE TABLE s AS SELECT i * 7 % 1000 AS x, i % 5 AS k FROM generate_series(1, 10000) i")
    session.run("SELECT kde_build('s', '{x, k}'::text[])")
    heat_map = session.one("SELECT kde_svg('s', '{x, k}'::text[])")
    session.run("SELECT kde_build('s', 'x', group_by => '{k}')")
    assert session.run("SELECT p95_error, bounds_broken FROM kde_check('s', 20)") == [(0, 0), (0, 0)]
    assert session.one("SELECT kde_svg('s', '{x, k}'::text[])") == heat_map


@pytest.mark.parametrize("seed, shared", itertools.product(range(2), ["NULL", "-1"]))
def test_columns_that_share_a_special_value(connect, seed, shared):
    session = connect()
    column = f"CASE WHEN i % 11 > 0 THEN random() ELSE {shared} END"
    session.run(
        f"CREATE TABLE s AS SELECT i % 200 AS g, {column} AS a, {column} AS b FROM generate_series(1, 100000) i"
    )
    session.run(f"SELECT kde_build('s', ARRAY['a', 'b'], group_by => '{{g}}', seed => {seed})")
    where = "a IS NULL AND b IS NOT NULL" if shared == "NULL" else "a = -1 AND b >= 0"
    count, error = session.run(f"SELECT approx_count(*), approx_count_error(*) FROM s WHERE {where}")[0]
    assert count - error <= 0.5


EXTREMES = {
    "smallint": [-32768, 32767, 0, 1],
    "int": [-(2**31), 2**31 - 1, 0, 7],
    "bigint": [-(2**63), 2**63 - 1, 2**53 + 1, -(2**62), 3],
    "numeric": [Decimal("1e19") + 1, Decimal("1e19") + 2, Decimal("-1e19"), Decimal("0.1234567890123456789012"), 5],
    "numeric(18, 4)": [Decimal("99999999999999.9999"), Decimal("-99999999999999.9998"), Decimal("0.0001")],
    "float8": [1e300, -1e300, 5e-324, 1e16, 1.0, -1e16],
    "real": [2.0**100, -(2.0**100), 0.5, 2.0**-140],
    "date": ["4713-01-01 BC", "294000-01-01", "2000-01-01", "infinity", "-infinity"],
    "timestamptz": ["4713-01-02 BC", "294276-01-01", "2000-01-01 00:00:00.000001", "2000-01-01", "infinity"],
}


@pytest.mark.parametrize("type_", EXTREMES)
@pytest.mark.parametrize("points", [32, 4096])
def test_certain_bounds_hold_on_extreme_values(connect, type_, points):
    session, rng, is_time = connect(), random.Random(points), type_ in ("date", "timestamptz")
    ordinary = [f"2001-{m:02}-{d:02}" for m in range(1, 13) for d in (3, 20)] if is_time else list(range(-40, 40))
    pool = [str(value) for value in EXTREMES[type_]]
    values = [rng.choice(pool if rng.random() < 0.4 else list(map(str, ordinary))) for _ in range(2000)]
    session.run(f"CREATE TABLE v (v {type_}, w int, g int)")
    session.run(
        f"INSERT INTO v SELECT v::{type_}, n * 37 %% 101, n %% 3 FROM unnest(%s::text[]) WITH ORDINALITY u(v, n)",
        values,
    )
    session.run(f"SELECT kde_build('v', ARRAY['v', 'w'], group_by => '{{g}}', sample_size => {points})")
    # The text of a double is rounded, and its exact value is not.
    exactly = {"float8": lambda v: Decimal(float(v)), "real": lambda v: Decimal(float(v))}.get(type_, Decimal)
    for _ in range(60):
        low, high, most = rng.choice(values), rng.choice(values), rng.choice([100, 100, 33])
        box = f'{{"v": ["{low}", "{high}"], "w": [0, {most}], "g": [0, 1]}}'
        inside = session.run(f"SELECT n FROM unnest(%s::text[]) WITH ORDINALITY u(v, n) "
        f"WHERE v::{type_} BETWEEN %s::{type_} AND %s::{type_} "
                             f"AND n * 37 %% 101 <= {most} AND n %% 3 < 2", values, low, high)  # fmt: skip
        truths = {"count": len(inside)}
        if inside and not is_time:
            total = sum(map(Fraction, (exactly(values[n - 1]) for (n,) in inside)))
            truths |= {"sum": total, "avg": total / len(inside)}
        for aggregate, truth in truths.items():
            least, largest = session.run(
                "SELECT at_least, at_most FROM kde_estimate('v', %s, %s, 'v')", box, aggregate
            )[0]
            slack = 2e-12 * abs(float(truth))
            assert least - slack <= float(truth) <= largest + slack, (box, aggregate)
