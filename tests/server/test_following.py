"""Where an estimate may go: each use either keeps the promise on whole intervals, or needs the exact plan."""

import random

import pytest
from conftest import both_ways
from statements import close

# Groups 0 to 3 differ well in size, and 4 and 5 do not. Group 9 has a few rows near the box, and none inside.
SETUP = """SELECT setseed(0.3);
CREATE TABLE t AS SELECT g, random() * 100 AS x, random() * 100 AS y, (10 + g * 10 + random() * 9)::int AS v
FROM unnest('{0, 1, 2, 3, 4, 5}'::int[], '{32000, 24000, 16000, 10000, 5000, 5000}'::int[]) s (g, n),
    generate_series(1, n);
INSERT INTO t SELECT 9, 71.3 + random() * 20 * (i % 2) - 60 * (1 - i % 2),
    81.7 + random() * 9 * (1 - i % 2) - 60 * (i % 2), 5
FROM generate_series(1, 400) i;
CREATE TABLE names AS SELECT g, 'group ' || g AS name FROM generate_series(0, 9) g;
ANALYZE;
SELECT kde_build('t', '{x, y, v}'::text[], group_by => '{g}', sample_size => 4096)"""
BOX = "x < 71.3 AND y < 81.7"
ALL = f"SELECT g, count(*) AS n, avg(v) AS a FROM t WHERE {BOX} GROUP BY g"
LARGE = f"SELECT g, count(*) AS n, avg(v) AS a FROM t WHERE {BOX} AND g < 4 GROUP BY g"
FOLLOWED = [
    "n + 1", "n - 100", "n * a", "n / 7", "n / a", "-n", "abs(n - 100000)", "n::float8", "n::numeric(12, 2)", "a::real",
    "round(a)", "round(a, 1)", "ceil(a) + floor(a)", "sqrt(n)", "ln(n)", "power(a, 2)",
    "power(n - 1000000, 2)", "power(-a, 3)", "power(n - n, 2) + 1e9", "coalesce(n, 0)", "nullif(n, 0)",
    "CASE n WHEN 0 THEN NULL WHEN g THEN 1 ELSE n END", "CASE nullif(a, 0) WHEN NULL THEN 1 WHEN 5 THEN 2 ELSE -g END",
    "(n IS DISTINCT FROM 0)::int", "(CASE g WHEN 1 THEN n END IS NOT DISTINCT FROM nullif(g, 2))::int",
    "greatest(n, 12000)", "least(n, a, NULL)", "CASE WHEN n > 100 THEN n ELSE 0 END", "CASE g WHEN 1 THEN a END",
    "(n > 7500)::int", "(n BETWEEN 100 AND 99999)::int", "(n IN (0, 1))::int", "(a IS NULL)::int", "sign(n)",
    "(n IN (0, NULL))::int", "(n NOT IN (0, g))::int", "(n > ANY (ARRAY[NULL, 12000]))::int",
    "(n > ALL (ARRAY[NULL, 12000]))::int", "(n < ALL (ARRAY[a]))::int", "(sign(n) IN (NULL, g, 5))::int",
    "(CASE g WHEN 1 THEN n END IN (1, 2))::int",
    "(CASE g WHEN 1 THEN n END IS DISTINCT FROM CASE g WHEN 2 THEN a END)::int",
    "sum(n) OVER (ORDER BY g)", "n / sum(n) OVER ()", "avg(a) OVER ()", "min(n) OVER ()", "count(n) OVER ()",
    "lag(n) OVER (ORDER BY g)", "lead(n, 1, 0) OVER (ORDER BY g)", "first_value(a) OVER (ORDER BY n)",
    "rank() OVER (ORDER BY n DESC)", "n + (SELECT max(n) FROM large)",
]  # fmt: skip
NOT_FOLLOWED = [
    "n % 2", "length(n::text)", "(ARRAY[n])[1]", "sin(n)", "n & 1", "stddev(n) OVER ()", "n - n", "1 / (n - n + 0.5)",
    "power(n - n, 2)", "CASE n WHEN 0.5 THEN 1 END", "CASE n WHEN n THEN 1 END", "(n IS DISTINCT FROM n)::int",
    "(n IN (0, n))::int", "(n > ALL (ARRAY[]::int8[]))::int",
    "count(*) OVER (ORDER BY n RANGE 10 PRECEDING)", "(SELECT count(*) FROM generate_series(1, n))",
]  # fmt: skip


@pytest.fixture(scope="module")
def session(server):
    server.connect().run("CREATE DATABASE following")
    session = server.connect("following")
    session.run("CREATE EXTENSION kdeaqp")
    session.run(SETUP)
    return session


def is_served(session, query, tolerance=0.05):
    """The rows are those of the exact plan in any case."""
    got, exact, served = both_ways(session, query)
    assert len(got) == len(exact), query
    pairs = [pair for one, other in zip(got, exact, strict=True) for pair in zip(one, other, strict=True)]
    assert all(close(one, other, tolerance if served else 1e-9) for one, other in pairs), query
    return served


def test_the_counts_here_are_estimates(session):
    got, exact, served = both_ways(session, f"{LARGE} ORDER BY g")
    assert served and got != exact


@pytest.mark.parametrize("value", FOLLOWED)
def test_an_interval_follows(session, value):
    assert is_served(session, f"WITH large AS ({LARGE}) SELECT g, {value} FROM large ORDER BY g"), session.notices


@pytest.mark.parametrize("value", NOT_FOLLOWED)
def test_any_other_use_needs_exact_totals(session, value):
    query = f"SELECT g, {value} FROM ({LARGE}) large ORDER BY g"
    assert not is_served(session, query)
    assert is_served(session, query.replace(BOX, "true"), tolerance=0), session.notices


@pytest.mark.parametrize("value", FOLLOWED)
def test_exact_totals_give_the_servers_own_digits(session, value):
    query = f"WITH large AS ({LARGE.replace(BOX, 'true')}) SELECT g, {value} FROM large ORDER BY g"
    got, exact, served = both_ways(session, query)
    assert served and repr(got) == repr(exact)


@pytest.mark.parametrize(
    "query, served",
    [
        (f"{ALL} ORDER BY n DESC LIMIT 4", True),
        (f"{ALL} ORDER BY n DESC LIMIT 2 OFFSET 2", True),
        (f"{ALL} ORDER BY n DESC FETCH FIRST 2 ROWS WITH TIES", True),
        (f"SELECT g FROM t WHERE {BOX} GROUP BY g ORDER BY count(*) DESC LIMIT 3", True),
        (f"SELECT name, n FROM ({ALL}) s JOIN names USING (g) ORDER BY n DESC LIMIT 3", True),
        (f"WITH s AS ({ALL}) SELECT sum(n) FROM (SELECT n FROM s ORDER BY n DESC LIMIT 3) top", True),
        (f"{ALL} ORDER BY n DESC LIMIT 5", False),
        (f"{ALL} ORDER BY n DESC LIMIT 1 OFFSET 5", False),
        (f"SELECT g FROM ({ALL} ORDER BY n DESC LIMIT 5) top WHERE g < 3 ORDER BY g", False),
        (f"{LARGE} ORDER BY n", True),
        (f"{ALL} HAVING count(*) > 1000 ORDER BY n", False),
    ],
)
def test_an_order_must_hold_over_the_intervals(session, query, served):
    assert is_served(session, query) == served, session.notices


@pytest.mark.parametrize(
    "query, served",
    [
        (f"{ALL} ORDER BY g", False),
        (f"SELECT g FROM t WHERE {BOX} GROUP BY g ORDER BY g", False),
        (f"SELECT DISTINCT g FROM t WHERE {BOX} ORDER BY g", False),
        (f"SELECT count(*) FROM ({ALL}) s", False),
        (f"SELECT g, row_number() OVER (ORDER BY g DESC) FROM ({ALL}) s ORDER BY g LIMIT 2", False),
        (f"SELECT g FROM ({ALL}) s ORDER BY g DESC LIMIT 1 OFFSET 1", False),
        (f"SELECT g FROM names LEFT JOIN ({ALL}) s USING (g) WHERE s.g IS NULL ORDER BY g", False),
        (f"SELECT EXISTS (SELECT FROM ({ALL}) s WHERE g = 9 LIMIT 1)", False),
        (f"SELECT g FROM names n WHERE NOT EXISTS (SELECT FROM t WHERE t.g = n.g AND {BOX}) GROUP BY g", False),
        (f"SELECT sum(v) FROM t WHERE {BOX} AND g = 9", False),
        (f"SELECT g FROM t WHERE {BOX} AND g = 9 GROUP BY ROLLUP (g) HAVING sum(v) IS NULL", False),
        (f"{ALL} HAVING count(*) > 1000 ORDER BY g", True),
        (f"{ALL} HAVING sum(v) > 10000 ORDER BY g", True),
        (f"{ALL} ORDER BY g LIMIT 3", True),
        (f"SELECT count(*) FROM ({ALL}) s WHERE n > 1000", True),
        (f"SELECT count(*) + coalesce(sum(v) FILTER (WHERE g = 9), 0) / 100 FROM t WHERE {BOX}", True),
    ],
)  # fmt: skip
def test_a_group_that_may_be_empty_is_never_shown_or_counted(session, query, served):
    assert is_served(session, query) == served, session.notices


@pytest.mark.parametrize(
    "query, served",
    [
        (f"SELECT g, n FROM ({LARGE}) s UNION ALL SELECT 7, 0 UNION ALL SELECT 8, 1 ORDER BY 1", True),
        (f"SELECT g, n FROM ({LARGE}) s UNION SELECT g, a FROM ({LARGE}) s ORDER BY 1, 2", True),
        (f"SELECT g, n FROM ({LARGE}) s EXCEPT SELECT 1, 5 ORDER BY 2", True),
        (f"SELECT DISTINCT n FROM ({LARGE}) s ORDER BY n", True),
        (f"{LARGE} UNION {LARGE} ORDER BY 1", False),
        (f"{LARGE} INTERSECT {LARGE} ORDER BY 1", False),
        (f"SELECT g FROM ({LARGE}) s JOIN ({LARGE}) r USING (g, n) ORDER BY 1", False),
        (f"SELECT count(*) FROM ({LARGE}) s GROUP BY n", False),
        (f"SELECT g, length(s::text) > 0 FROM ({LARGE}) s ORDER BY 1", False),
    ],
)
def test_rows_are_told_apart_only_by_intervals_that_do_not_meet(session, query, served):
    assert is_served(session, query) == served, session.notices


@pytest.mark.parametrize("rows", ["t WHERE g > {}", "(SELECT * FROM t WHERE g > {} - 1) s", "t WHERE x < 50 * {}"])
def test_an_exact_total_may_be_a_bound(session, rows):
    query = "SELECT count(*), sum(v - {}) FROM " + rows
    assert is_served(session, query.format(*["(SELECT avg(g) FROM t)"] * 2)), session.notices
    assert not is_served(session, query.format(*[f"(SELECT avg(g) FROM t WHERE {BOX})"] * 2))


@pytest.mark.parametrize(
    "query",
    [
        "WITH c AS (SELECT count(*) + 1 AS n FROM t) SELECT g FROM names WHERE (SELECT n FROM c) IN (g, g + 92399)",
        f"WITH c AS ({LARGE}) SELECT g FROM names WHERE (SELECT sign(max(n)) FROM c) IN (g, g - 1) ORDER BY g",
        """SELECT z.* FROM (SELECT count(*) AS n FROM t) s, LATERAL (SELECT coalesce(s.n + k, -1) AS key, count(*)
            FROM generate_series(1, 2) k GROUP BY ROLLUP (s.n + k)) z ORDER BY 1""",
    ],
)
def test_copies_of_an_expression_stay_alike(session, query):
    assert is_served(session, query, tolerance=0), session.notices


@pytest.mark.parametrize(
    "query, served",
    [
        ("SELECT g, sum(n), max(a) FROM ({}) s GROUP BY ROLLUP (g)", True),
        ("SELECT g + 1, (SELECT g), sum(n) FROM ({} UNION ALL SELECT 7, 7, 7) s GROUP BY CUBE (g)", True),
        ("SELECT z + 1, (SELECT z), sum(n) FROM (SELECT sign(n) AS z, n FROM ({}) s) r GROUP BY ROLLUP (z)", True),
        ("SELECT n + 1, (SELECT n), sum(a) FROM ({}) s GROUP BY ROLLUP (n)", False),
        ("SELECT n + 1, sum(a) FROM ({}) s FULL JOIN (SELECT 1::int8 AS n) r USING (n) GROUP BY ROLLUP (n)", False),
    ],
)  # fmt: skip
def test_grouping_sets_add_estimates_up_by_exact_keys(session, query, served):
    assert is_served(session, f"{query.format(LARGE)} ORDER BY 1") == served, session.notices
    assert is_served(session, f"{query.format(LARGE.replace(BOX, 'true'))} ORDER BY 1", tolerance=0), session.notices


FRAMES = ["", "ROWS 2 PRECEDING", "ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING", "ROWS 3 PRECEDING EXCLUDE CURRENT ROW"]


@pytest.mark.parametrize(
    "value", ["n", "n::int", "(n / 9)::int2", "a", "round(a, g)", "a::float8", "a::real", "CASE WHEN g <> 1 THEN n END"]
)
def test_further_aggregates_are_the_servers_own_in_any_frame(session, value):
    calls = [f"{name}({value})" for name in ("sum", "avg", "min", "max", "count")]
    windows = [f"{call} OVER (ORDER BY g {frame})" for call in calls for frame in FRAMES]
    for query in [
        f"SELECT {', '.join(windows)} FROM ({LARGE}) s ORDER BY g",
        f"SELECT {', '.join(calls)}, {calls[0]} FILTER (WHERE g = 1) FROM ({LARGE}) s GROUP BY g / 3 ORDER BY g / 3",
        f"SELECT {', '.join(calls)} FROM ({LARGE} OFFSET 0) s WHERE g = 77",
    ]:
        assert is_served(session, query), session.notices
        got, exact, served = both_ways(session, query.replace(BOX, "true"))
        assert served and repr(got) == repr(exact)


def test_a_frame_is_exact_again_once_the_estimates_have_left_it(session):
    rows = f"SELECT g, n FROM ({LARGE}) s UNION ALL SELECT g, g FROM generate_series(4, 8) g"
    query = f"SELECT g, s % 7 FROM (SELECT g, sum(n) OVER (ORDER BY g ROWS 1 PRECEDING) AS s FROM ({rows}) r) w"
    assert is_served(session, f"{query} WHERE g > 4 ORDER BY g", tolerance=0), session.notices
    assert not is_served(session, f"{query} WHERE g > 3 ORDER BY g")


def test_a_subquery_in_a_further_sum_is_planned_once(session):
    query = f"SELECT sum((SELECT count(*) FROM t WHERE {BOX} AND g = k)) FROM generate_series(0, 3) k"
    assert is_served(session, query), session.notices
    assert session.plan(query).count("kdeaqp totals") == 1


@pytest.mark.parametrize("test", ["IN (1, 2, 3)", "IS NOT DISTINCT FROM 1"])
def test_nested_tests_look_their_operand_up_once(session, test):
    value = f"(SELECT count(*) FROM t WHERE {BOX})"
    for _ in range(30):
        value = f"CASE WHEN {value} {test} THEN count(*) ELSE count(*) + 1 END"
    query = f"SELECT {value} FROM t WHERE {BOX}"
    assert is_served(session, query), session.notices
    assert session.plan(query).count("kdeaqp totals") == 2


def test_a_sort_leaves_the_interval_for_comparisons_as_it_was(session):
    count, reach = session.run(f"SELECT approx_count(*), approx_count_error(*) FROM t WHERE {BOX} AND g = 0")[0]
    assert not is_served(session, f"SELECT g FROM ({LARGE} ORDER BY n LIMIT 9) s WHERE n > {count + 2.5 * reach}")
    assert is_served(session, f"SELECT g FROM ({LARGE} ORDER BY n LIMIT 9) s WHERE n > {count + 3.5 * reach}")


def test_a_small_group_may_be_missing_from_a_chart(session):
    query = f"SELECT g, count(*) FROM t WHERE {BOX} GROUP BY g ORDER BY g"
    session.run("SET kdeaqp.error_scale = 'column'")
    got, exact, served = both_ways(session, query)
    averages_are_served = both_ways(session, f"{ALL} ORDER BY g")[2]
    session.run("RESET kdeaqp.error_scale")
    counts = dict(exact)
    assert served and all(abs(n - counts.get(g, 0)) <= 0.05 * counts[0] for g, n in got)
    assert not averages_are_served


def test_a_partial_that_joins_many_times_errs_as_many_times(session):
    query = f"SELECT approx_count_error(*) FROM t, generate_series(1, {{}}) WHERE {BOX}"
    assert session.one(query.format(9)) > 8 * (session.one(query.format(1)) - 2)


def random_value(rng, depth):
    if depth == 0:
        return rng.choice(["n", "a", "n::float8", "7", "0.3", "-2", "g"])
    one, other = random_value(rng, depth - 1), random_value(rng, rng.randrange(depth))
    return rng.choice([
        f"({one} + {other})", f"({one} - {other})", f"({one} * {other})", f"({one} / nullif({other}, 0))",
        f"abs({one})",
        f"round({one})", f"greatest({one}, {other})", f"least({one}, {other})", f"coalesce({one}, {other})",
        f"CASE WHEN {one} < {other} THEN {one} ELSE 1 END", f"({one})::numeric",
    ])  # fmt: skip


def test_random_arithmetic_stays_within_the_error(session):
    rng = random.Random(5)
    queries = [f"SELECT g, {random_value(rng, 3)} FROM ({LARGE}) s ORDER BY g" for _ in range(200)]
    assert sum(is_served(session, query) for query in queries) > 120
