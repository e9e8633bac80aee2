"""What PostgreSQL does around partial aggregates: joins, grouping sets, rescans, cursors, and the exact plan."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from xml.etree import ElementTree

import psycopg
import pytest
from cluster import ROOT, wait_until
from conftest import both_ways

SETUP = """CREATE TABLE sales (id int PRIMARY KEY, shop int, kind text, day date, units int, price numeric(8, 2));
INSERT INTO sales SELECT i, nullif(i % 7, 6), 'k' || i * i % 5, date '2024-01-01' + i % 40 / 4 * 4 + i % 2,
    nullif(i * 31 % 11, 10), i * 7919::bigint % 5000 / 100.0 FROM generate_series(1, 30000) i;
CREATE TABLE shops (shop int, city text, size int);
INSERT INTO shops VALUES (0, 'North', 3), (1, 'North', 0), (1, 'South', 5), (4, NULL, 2), (8, 'West', 7),
    (NULL, 'Sea', 1);
ANALYZE;
SELECT kde_build('sales', 'day', group_by => '{shop, kind}', measures => '{units, price}')"""
DAYS = "generate_series(date '2023-12-30', '2024-02-12', '1 day') g (d)"
SERVED = [
    # The table on the nullable side. A row that finds none counts once, with NULLs.
    f"""SELECT d, count(*), count(units), count(id), coalesce(sum(price), 0)
        FROM {DAYS} LEFT JOIN sales ON day = d GROUP BY 1""",
    f"""SELECT d, sum(coalesce(units, 7)), avg(CASE WHEN kind IS NULL THEN 1 ELSE units END),
        max(coalesce(kind, 'none')), count(*) FILTER (WHERE kind IS NULL)
        FROM {DAYS} LEFT JOIN sales ON day = d GROUP BY 1""",
    f"SELECT coalesce(kind, '?'), count(*) FROM {DAYS} LEFT JOIN sales ON date_trunc('week', day) = d GROUP BY 1",
    "SELECT city, count(*), sum(size), sum(units * size) FROM sales RIGHT JOIN shops USING (shop) GROUP BY 1",
    "SELECT city, kind, count(*), count(s.shop) FROM sales s FULL JOIN shops h ON h.shop = s.shop GROUP BY 1, 2",
    "SELECT h.shop, count(s.id) FROM shops h LEFT JOIN sales s ON s.shop = h.shop AND kind = 'k1' GROUP BY 1",
    "SELECT city, count(*) FROM shops h LEFT JOIN sales s USING (shop) WHERE s.id IS NULL GROUP BY 1",
    "SELECT city, count(*), count(kind) FROM shops h LEFT JOIN sales s USING (shop) WHERE s.shop IS NULL GROUP BY 1",
    "SELECT count(*), sum(size) FROM shops h WHERE NOT EXISTS (SELECT FROM sales s WHERE s.shop = h.shop)",
    "SELECT count(*), sum(size) FROM shops WHERE shop IN (SELECT shop FROM sales WHERE day > '2024-01-20')",
    "SELECT one, count(*) FROM shops LEFT JOIN (SELECT shop, 1 AS one FROM sales) s USING (shop) GROUP BY 1",
    # Joins of every other shape.
    "SELECT city, count(*), avg(price) FROM sales JOIN shops USING (shop) WHERE size > 1 OR kind = 'k4' GROUP BY 1",
    "SELECT count(*), sum(units) FROM sales s JOIN shops h ON s.shop < h.size",
    "WITH h AS MATERIALIZED (TABLE shops) SELECT a.city, count(*) FROM sales JOIN h a USING (shop), h b GROUP BY 1",
    "SELECT city, count(*) FROM sales JOIN (TABLE shops UNION ALL SELECT 2, 'East', 1) h USING (shop) GROUP BY 1",
    "SELECT n, count(*) FROM sales JOIN shops h USING (shop), LATERAL generate_series(1, h.size) n GROUP BY 1",
    "SELECT count(*) FROM shops h, LATERAL (SELECT kind FROM sales WHERE shop = h.shop) s",
    "SELECT shop IN (SELECT shop FROM shops), count(*) FROM sales GROUP BY 1",
    "SELECT count(*) FROM sales s WHERE kind = 'k0' OR EXISTS (SELECT FROM shops h WHERE h.shop = s.shop)",
    "SELECT sum(CASE WHEN shop IN (0, 4) THEN (SELECT 12 / size FROM shops h WHERE h.shop = s.shop) END) FROM sales s",
    """SELECT kind, count(*) FROM sales JOIN shops USING (shop) GROUP BY 1
        HAVING count(*) > (SELECT avg(size) FROM shops)""",
    # Grouping sets, and keys that read no column.
    "SELECT 'all'::text, kind, grouping(kind), count(*), count(DISTINCT shop) FROM sales GROUP BY ROLLUP (1, 2)",
    "SELECT kind, kind, city, sum(units) FROM sales LEFT JOIN shops USING (shop) GROUP BY CUBE (1, 2, 3)",
    "SELECT kind, count(*) FROM sales WHERE kind = 'none' GROUP BY GROUPING SETS ((kind), (), ())",
    "SELECT kind, grouping(kind), count(*) FROM sales GROUP BY kind",
    "SELECT current_date, current_user, count(*) FROM sales WHERE day < current_date GROUP BY 1, 2",
    "SELECT current_date, count(*) FROM sales WHERE kind = 'none' GROUP BY 1",
    "SELECT NOT (shop > 2), count(*) FROM sales GROUP BY shop > 2",
    "SELECT (shop IN (1, 2)) = false, sum(units) FROM sales GROUP BY shop IN (1, 2) HAVING NOT shop IN (1, 2)",
    """SELECT n, s.* FROM generate_series(1, 2) n, LATERAL
        (SELECT (shop / 2 + n) IN (SELECT size FROM shops), count(*) FROM sales GROUP BY ROLLUP (shop / 2 + n)) s""",
    # mode() takes the first of the most frequent.
    "SELECT mode() WITHIN GROUP (ORDER BY kind), mode() WITHIN GROUP (ORDER BY kind DESC) FROM sales",
    "SELECT kind, mode() WITHIN GROUP (ORDER BY shop) FILTER (WHERE day > '2024-01-10') FROM sales GROUP BY 1",
    "SELECT kind, mode() WITHIN GROUP (ORDER BY city) FROM sales JOIN shops USING (shop) GROUP BY ROLLUP (1)",
    # Aggregates in the entries of FROM that are no subqueries.
    "VALUES ('rows', (SELECT count(*) FROM sales)), ('units', (SELECT sum(units) FROM sales WHERE kind = 'k1'))",
    """SELECT n, v FROM generate_series(1, (SELECT max(shop) FROM sales)) n,
        LATERAL (VALUES (0), ((SELECT count(*) FROM sales WHERE shop = n))) s (v)""",
    "SELECT * FROM abs((SELECT count(*) FROM sales)), CAST((SELECT sum(units) FROM sales) AS bigint) units",
    "SELECT kind, r FROM (SELECT kind, avg(price) AS a FROM sales GROUP BY 1) s, round(a) r",
    # Rescans, with a parameter on either side of the join.
    "SELECT n, (SELECT sum(units) FROM sales JOIN shops USING (shop) WHERE size > n) FROM generate_series(0, 6) n",
    f"SELECT d, (SELECT sum(size) FROM sales JOIN shops USING (shop) WHERE day < d) FROM {DAYS}",
    """SELECT n, s.* FROM generate_series(0, 9000, 3000) n, LATERAL (SELECT city, count(DISTINCT kind), count(*)
        FROM sales JOIN shops USING (shop) GROUP BY 1 HAVING count(*) > n) s""",
    "SELECT n, (SELECT count(*) FROM sales WHERE shop = n) FROM generate_series(0, 6) n",
]  # fmt: skip
# Bounds on two axes cut cells, so what is counted here is an estimate.
CUT = "FROM t WHERE a < 333 AND b < 40"


@pytest.fixture
def sales(connect):
    session = connect()
    session.run(SETUP)
    return session


def unordered(rows):
    return sorted(rows, key=repr)


def test_joins_and_grouping_sets_give_postgres_own_rows(sales):
    for query in SERVED:
        got, exact, served = both_ways(sales, query)
        assert served, (query, sales.notices)
        assert unordered(got) == unordered(exact), query


@pytest.mark.parametrize("plans", ["enable_hashjoin", "enable_hashagg", "enable_nestloop, enable_hashjoin"])
def test_any_plan_over_partials_gives_the_same_rows(sales, plans):
    sales.run("".join(f"SET {name} = off;" for name in plans.split(", ")))
    for query in SERVED:
        got, exact, _ = both_ways(sales, query)
        assert unordered(got) == unordered(exact), query


@pytest.mark.parametrize(
    "query",
    [
        "SELECT kind, approx_count(*) FROM sales GROUP BY 1",
        "SELECT city, approx_count(*) FROM sales JOIN shops USING (shop) GROUP BY ROLLUP (1)",
        f"SELECT d, approx_count(units) FROM {DAYS} LEFT JOIN sales ON day = d GROUP BY 1",
        "SELECT approx_count(*) FROM sales WHERE shop NOT IN (SELECT shop FROM shops WHERE size > 4)",
    ],
)
def test_the_call_that_loads_the_library_is_served(sales, connect, query):
    first = connect()
    first.run("BEGIN; SET LOCAL max_parallel_workers_per_gather = 0")
    got = first.run(query)
    assert first.notices == [] and first.one("SELECT pg_stat_get_xact_numscans('sales'::regclass)") == 0
    assert unordered(got) == unordered(sales.run(query.replace("approx_", "")))


MONTH = "date_trunc('month', at)"
LABEL = f"to_char({MONTH}, 'Mon') || to_char({MONTH}, ' YYYY') || to_char({MONTH} + '1 day', ' DD')"


@pytest.mark.parametrize("rows", ["visits", "visits JOIN (VALUES (1), (1), (2)) s (g) USING (g)"])
def test_an_expression_of_a_key_may_be_computed_after_the_grouping(connect, rows):
    """The planner then asks for the key's column too, which must neither split the groups nor refuse them."""
    session = connect()
    session.run("""CREATE TABLE visits AS SELECT timestamp '2024-01-01' + i * interval '101 s' AS at, i % 6 AS g,
        ('k' || i % 3)::varchar AS kind, i % 13 AS v FROM generate_series(1, 100000) i;
        ANALYZE visits; SELECT kde_build('visits', 'at', group_by => '{g, kind}', measures => '{v}')""")
    for query in [
        f"SELECT {LABEL}, sum(v), sum(sum(v)) OVER (ORDER BY {MONTH}) FROM {rows} GROUP BY {MONTH} ORDER BY 3",
        f"SELECT {LABEL}, sum(v) FROM {rows} GROUP BY {MONTH} ORDER BY 2 DESC LIMIT 2",
        f"SELECT {MONTH}::date + generate_series(0, 1), count(*) FROM {rows} GROUP BY {MONTH} ORDER BY {MONTH}",
        f"SELECT {MONTH}::date + generate_series(0, 1), rank() OVER (ORDER BY {MONTH}) FROM {rows} GROUP BY {MONTH}",
        f"SELECT lag({MONTH}) OVER (ORDER BY {MONTH}), count(*) FROM {rows} GROUP BY ROLLUP ({MONTH}) ORDER BY 1, 2",
        f"SELECT g / 2 + 1, rank() OVER (ORDER BY g / 2 DESC) FROM {rows} WHERE g = g / 2 * 2 GROUP BY g / 2",
        f"SELECT lag(abs(g)) OVER (ORDER BY abs(g) DESC) FROM {rows} WHERE g = abs(g) GROUP BY abs(g) ORDER BY abs(g)",
        f"SELECT upper(kind), rank() OVER (ORDER BY kind::text DESC) FROM {rows} GROUP BY kind::text ORDER BY 1",
    ]:
        got, exact, served = both_ways(session, query)
        assert served and got == exact, (query, session.notices)
    query = f"SELECT {MONTH}::date, approx_count(*), rank() OVER (ORDER BY {MONTH}) FROM {rows} GROUP BY {MONTH}"
    assert session.run(query) == session.run(query.replace("approx_", ""))
    assert "Exact Plan Ran: false" in session.plan(query, "ANALYZE")


def test_an_approx_call_that_is_refused_while_combining_scans(sales):
    query = "SELECT city, approx_sum(price / size) FROM sales JOIN shops USING (shop) WHERE size > 0 GROUP BY 1"
    assert "Exact Plan Ran: false" in sales.plan(query, "ANALYZE")
    query = "SELECT city, approx_sum(units * (size + 'NaN'::float8)) FROM sales JOIN shops USING (shop) GROUP BY 1"
    assert "Exact Plan Ran: true" in sales.plan(query, "ANALYZE")
    assert repr(unordered(sales.run(query))) == repr(unordered(sales.run(query.replace("approx_", ""))))


def test_approx_calls_alone_are_served_whatever_the_settings(db):
    db.run("SELECT kde_approximate(true, 0); SET kdeaqp.report = notice")
    query = "SELECT g, approx_count(*) FROM t WHERE a < 33 AND b < 2 GROUP BY 1 ORDER BY 2 LIMIT 2"
    assert "Exact Plan Ran: false" in db.plan(query, "ANALYZE")


@pytest.mark.parametrize("max_error", [0, 0.5])
def test_cursors_move_both_ways_over_either_plan(db, max_error):
    query = f"SELECT g, sign(count(*)) {CUT} GROUP BY 1 HAVING count(*) > 0 ORDER BY 1"
    query = query if max_error else f"SELECT g, count(*) {CUT} GROUP BY 1 ORDER BY 1"
    moves = [
        "FETCH 1",
        "FETCH 1",
        "FETCH BACKWARD 1",
        "FETCH ALL",
        "FETCH BACKWARD 2",
        "FETCH ABSOLUTE 3",
        "FETCH FIRST",
    ]

    def walk(approximate):
        db.run(f"SELECT kde_approximate({approximate}, {max_error}); SET kdeaqp.report = notice")
        db.run(f"BEGIN; DECLARE c SCROLL CURSOR WITH HOLD FOR {query}")
        rows = [db.run(f"{move} FROM c") for move in moves]
        db.run("COMMIT")
        rows.append(db.run("FETCH ALL FROM c"))
        db.run("CLOSE c")
        return rows

    assert walk(True) == walk(False)
    assert db.notices[-1].startswith("kdeaqp: served" if max_error else "kdeaqp: exact plan")


@pytest.mark.parametrize("change", ["TRUNCATE sales", "DROP TABLE shops", "ALTER TABLE sales ALTER kind TYPE char(5)"])
def test_a_cursor_keeps_its_tables_before_it_is_read(sales, change):
    sales.run("SELECT kde_approximate(true); BEGIN")
    sales.run("DECLARE c CURSOR FOR SELECT kind, count(*) FROM sales JOIN shops USING (shop) GROUP BY 1")
    with pytest.raises(psycopg.errors.ObjectInUse):
        sales.run(change)


@pytest.mark.parametrize("afterwards", ["", "CREATE EXTENSION kdeaqp"])
@pytest.mark.parametrize("count", ["count", "approx_count"])
@pytest.mark.parametrize("rows", ["sales", "sales JOIN shops USING (shop)"])
def test_a_cursor_outlives_the_extension(sales, connect, rows, count, afterwards):
    query = f"SELECT kind, generate_series(1, 2), {{}}(*) FROM {rows} GROUP BY 1 ORDER BY 1, 2"
    exact = sales.run(query.format("count"))
    sales.run("SELECT kde_approximate(true)")
    log_every_plan(sales, ["analyze = on"] if count == "count" else ["min_duration = -1"])
    sales.run(f"BEGIN; DECLARE c CURSOR FOR {query.format(count)}")
    connect().run(f"DROP EXTENSION kdeaqp; {afterwards}")
    sales.run("LOCK pg_am IN ACCESS SHARE MODE")  # a new lock brings word of the drop
    if count == "count":
        assert sales.run("FETCH ALL FROM c") == exact
    else:
        with pytest.raises(psycopg.errors.InternalError_, match="cache lookup failed"):  # as for any dropped function
            sales.run("FETCH ALL FROM c")
    sales.run("COMMIT")


@pytest.mark.parametrize("prepared", [False, True])
def test_unchanged_sql_does_not_wait_for_the_catalog(sales, connect, prepared):
    sales.run("SELECT kde_approximate(true); SET kdeaqp.planner_estimates = on; SET lock_timeout = '2s'")
    sales.run("PREPARE rows AS SELECT count(*) FROM sales WHERE day > '2000-01-01'")
    if prepared:
        sales.plan("EXECUTE rows")
    locker = connect()
    locker.run("BEGIN; LOCK kdeaqp_catalog.stored")
    assert sales.one("EXECUTE rows") == 30000 and sales.one("SELECT count(*) FROM shops") == 6
    locker.run("COMMIT")
    sales.run("BEGIN")
    assert both_ways(sales, "SELECT count(*) FROM sales")[2]
    locker.run("BEGIN; LOCK kdeaqp_catalog.stored NOWAIT")


def test_a_cursor_keeps_the_rights_that_it_was_declared_with(db):
    db.run("SELECT kde_approximate(true); BEGIN; DECLARE c CURSOR FOR SELECT count(*) FROM t; SET ROLE alice")
    assert db.one("FETCH c") == 20000


def test_a_cursor_on_a_tables_rows_can_change_them(sales):
    sales.run("SELECT kde_approximate(true); BEGIN")
    sales.run("DECLARE c CURSOR FOR SELECT size FROM shops WHERE size < (SELECT count(*) FROM sales)")
    size = sales.one("FETCH c")
    assert sales.one("UPDATE shops SET size = size + 1 WHERE CURRENT OF c RETURNING size") == size + 1


@pytest.mark.parametrize("rows", range(1000, 1400, 40))
def test_rows_that_pass_the_limit_on_temporary_files_come_from_the_exact_plan(db, rows):
    query = f"SELECT repeat('x', 100), (SELECT count(*) FROM t) FROM (SELECT generate_series(1, {rows})) s"
    db.run("SET work_mem = '64kB'; SET temp_file_limit = '128kB'")
    got, exact, served = both_ways(db, query)
    assert got == exact and (not served or rows < 1200)


def test_approx_calls_in_a_join_are_right_when_an_update_is_rechecked(sales, connect):
    sales.run("CREATE TABLE totals AS SELECT 0 AS shop, 0::bigint AS n FROM generate_series(1, 4)")
    count = "(SELECT {}(*) FROM sales s JOIN shops USING (shop) WHERE s.shop <= totals.shop)"
    writer = connect()
    writer.run("BEGIN; UPDATE totals SET shop = 5")
    update = threading.Thread(target=sales.run, args=[f"UPDATE totals SET n = {count.format('approx_count')}"])
    update.start()
    wait_until(lambda: writer.one("SELECT count(*) FROM pg_locks WHERE NOT granted AND pid = %s", sales.pid))
    writer.run("COMMIT")
    update.join()
    assert sales.run(f"SELECT DISTINCT shop, n = {count.format('count')} FROM totals") == [(5, True)]


def test_the_exact_plan_stops_where_the_client_does(db):
    db.run("SELECT kde_approximate(true, 0); SET kdeaqp.report = notice; BEGIN")
    db.run(
        f"DECLARE c NO SCROLL CURSOR FOR SELECT n, 6 / (3 - n), (SELECT count(*) {CUT}) FROM generate_series(1, 5) n"
    )
    assert [row[:2] for row in db.run("FETCH 2 FROM c")] == [(1, 3), (2, 6)]
    with pytest.raises(psycopg.errors.DivisionByZero):
        db.run("FETCH 1 FROM c")


def test_the_exact_plan_is_postgres_own(db):
    query = f"SELECT g, count(*) {CUT} GROUP BY 1 ORDER BY 2"
    db.run("SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0")

    def shape(plan):
        return [plan["Node Type"], plan["Total Cost"], plan.get("Workers Planned"), *map(shape, plan.get("Plans", []))]

    own = db.one(f"EXPLAIN (FORMAT json) {query}")[0]["Plan"]
    db.run("SELECT kde_approximate(true, 0)")
    node = db.one(f"EXPLAIN (ANALYZE, FORMAT json) {query}")[0]["Plan"]
    assert node["Exact Plan Ran"] and shape(node["Exact Plan"]["Plan"]) == shape(own)
    assert '"Workers Launched"' in json.dumps(node)
    assert db.connection.execute(query.encode()).statusmessage == "SELECT 3"


@pytest.mark.parametrize("options", ["VERBOSE", "ANALYZE, VERBOSE, BUFFERS", "FORMAT yaml", "ANALYZE, FORMAT xml"])
def test_every_served_plan_can_be_explained(sales, options):
    sales.run("SELECT kde_approximate(true)")
    for query in [
        *SERVED,
        "SELECT kind, 1.5 * sum(count(*)) OVER () FROM sales GROUP BY 1 ORDER BY avg(price) LIMIT 2",
    ]:
        assert "sales (day) by (shop, kind)" in sales.plan(query, options), query


@pytest.mark.parametrize("query", ["SELECT count(*) FROM sales", "SELECT kind, approx_count(*) FROM sales GROUP BY 1"])
def test_explain_gives_well_formed_xml(sales, query):
    sales.run("SELECT kde_approximate(true)")
    document = ElementTree.fromstring(sales.one(f"EXPLAIN (ANALYZE, FORMAT xml) {query}"))
    assert any(element.tag.endswith("Interval") for element in document.iter())


def log_every_plan(session, options):
    session.run("LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_level = notice")
    session.run("".join(f"SET auto_explain.log_{option};" for option in options))


@pytest.mark.parametrize(
    "options", [["verbose = on"], ["analyze = on", "buffers = on", "format = json"], ["nested_statements = on"]]
)
def test_auto_explain_logs_either_plan(sales, options):
    refused = "SELECT count(*) % 7 FROM sales WHERE day > '2024-01-05' GROUP BY kind HAVING stddev(units) % 1 > 0"
    exact = {query: unordered(sales.run(query)) for query in [*SERVED, refused]}
    sales.run("SELECT kde_approximate(true)")
    log_every_plan(sales, options)
    for query, rows in exact.items():
        sales.notices.clear()
        assert unordered(sales.run(query)) == rows, query
        label = "Exact Plan" if query == refused else "Served Plan"
        assert any(label in notice for notice in sales.notices), query


@pytest.mark.parametrize("before_the_end", ["FETCH 1 FROM c", "SELECT 1", "FETCH 1 FROM c; SET ROLE alice"])
@pytest.mark.parametrize("count", ["count", "approx_count"])
@pytest.mark.parametrize("hold", ["WITHOUT HOLD", "WITH HOLD"])
def test_auto_explain_logs_a_cursor_at_its_commit(db, count, hold, before_the_end):
    db.run("SELECT kde_approximate(true)")
    log_every_plan(db, ["analyze = on"])
    db.run(f"BEGIN; DECLARE c CURSOR {hold} FOR SELECT g, {count}(*) FROM t GROUP BY 1; {before_the_end}")
    db.notices.clear()
    db.run("COMMIT")
    assert any("Custom Scan (kdeaqp)" in notice for notice in db.notices)


def test_explain_counts_the_rows_of_the_served_plan(sales):
    sales.run("SELECT kde_approximate(true)")
    node = sales.one("EXPLAIN (ANALYZE, FORMAT json) SELECT kind FROM sales GROUP BY 1 LIMIT 2")[0]["Plan"]
    assert node["Custom Plan Provider"] == "kdeaqp"
    assert node["Actual Rows"] == node["Served Plan"]["Plan"]["Actual Rows"] == 2


def test_the_client_is_told_of_the_same_columns(sales):
    def described():
        result = sales.connection.execute("SELECT shop AS s, sum(price)::numeric(9, 1) FROM sales GROUP BY 1").pgresult
        return [(result.fname(c), result.ftype(c), result.fmod(c), result.ftable(c)) for c in range(2)]

    exact = described()
    sales.run("SELECT kde_approximate(true)")
    assert described() == exact


def test_an_error_of_the_statement_is_the_exact_plans(db):
    db.run("SELECT kde_approximate(true)")
    with pytest.raises(psycopg.errors.DivisionByZero):
        db.run("SELECT 1 / (count(*) - 20000) FROM t")
    assert db.one("SELECT count(*) FROM t") == 20000


def test_a_costly_statement_is_served_only_on_known_rows(db):
    db.run("CREATE TABLE other AS SELECT i, 'g' || i % 3 AS g FROM generate_series(1, 100000) i; ANALYZE other")
    query = "SELECT g, max(i), max(n) FROM other JOIN (SELECT g, count(*) AS n {} GROUP BY 1) s USING (g) GROUP BY 1"
    assert both_ways(db, query.format("FROM t"))[2]
    assert not both_ways(db, query.format("FROM t WHERE a < 900 AND b < 90"))[2]
    assert "costs too much" in db.notices[-1]


def test_a_percentile_that_would_cost_too_much_is_given_up(connect):
    session = connect()
    session.run("""CREATE TABLE p AS SELECT i / 9000 AS month, (i * 7919::bigint % 1009)::int AS x, random() AS y,
        i % 300 AS g FROM generate_series(1, 100000) i; ANALYZE p;
        SELECT kde_build('p', '{month, x, y}'::text[], group_by => '{g}')""")
    query = "SELECT month, percentile_cont(0.5) WITHIN GROUP (ORDER BY y) FROM p GROUP BY 1"
    assert not both_ways(session, query)[2] and "would cost too much" in session.notices[-1]


def test_partials_keep_their_trees_when_the_cache_lets_go(db):
    db.run("CREATE TABLE names AS SELECT 'g' || i AS g FROM generate_series(0, 2) i")
    query = "SELECT approx_quantile(a, 0.3), approx_count('t', 'a', 0, 9) FROM t JOIN names USING (g) WHERE b < 40"
    cached = db.run(query)
    db.run("SET kdeaqp.cache_size = 0")
    assert db.run(query) == cached and db.notices == []


def test_sql_cannot_call_the_parts_of_a_served_plan(db):
    functions = db.run("""SELECT oid::regproc::text FROM pg_proc
        WHERE pronamespace = 'kdeaqp_catalog'::regnamespace AND proargtypes[0] = 'internal'::regtype""")
    assert len(functions) > 15
    for (function,) in functions:
        for arguments in ("NULL", "NULL, 1", "NULL, NULL, 1, 2", "NULL, NULL::kdeaqp_catalog.estimate"):
            with suppress(psycopg.errors.FeatureNotSupported, psycopg.ProgrammingError):
                assert db.one(f"SELECT {function}({arguments}) IS NULL")
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="cannot be read as an estimate"):
        db.run("SELECT '1'::kdeaqp_catalog.estimate")


def test_random_statements_keep_the_promise(server, connect):
    environment = {"PGHOST": str(server.home), "PGUSER": "postgres", "PGPORT": "5432"}
    environment["PGDATABASE"] = connect().one("SELECT current_database()")
    command = [sys.executable, ROOT / "tests/differential/differ.py", "--seed=7", "--queries=300", "--served=35"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
