"""Seeded join trees around a table whose totals are all exact, so that every row and digit must be PostgreSQL's."""

import os
import random
import re
from collections import Counter

import psycopg
from conftest import both_ways

SETUP = """CREATE TABLE f AS SELECT nullif(i % 6, 5) AS a, nullif(i * i % 5, 4) AS b, nullif(i * 7 % 13, 3) AS m
    FROM generate_series(1, 900) i;
CREATE TABLE p AS SELECT * FROM (VALUES (0, 1), (1, 1), (1, 2), (3, NULL), (7, 0), (NULL, 4)) v (a, b);
CREATE TABLE q (a int PRIMARY KEY, b int); INSERT INTO q VALUES (0, 0), (1, 3), (2, NULL), (9, 1);
ANALYZE; SELECT kde_build('f', '{}', group_by => '{a, b}', measures => '{m}');
SET jit = off"""
TABLE_FORMS = ["f", "f", "f", "(SELECT a, coalesce(b, 9) AS b, m FROM f WHERE a <> 2)", "(SELECT a, 1 AS b, m FROM f)"]
OTHER_FORMS = [
    "p", "q", "q", "c", "(SELECT a, 2 AS b FROM q)", "(SELECT a, max(b) AS b FROM p GROUP BY a)",
    "(TABLE p UNION ALL TABLE q)",
    "(SELECT a, (SELECT min(b) FROM q WHERE q.a >= p.a) AS b FROM p)", "(SELECT 1 AS a, 0 AS b)",
    "(SELECT a, b FROM p WHERE b < (SELECT avg(b) FROM p))",
]  # fmt: skip


class Statement:
    def __init__(self, rng):
        self.rng = rng

    def value(self, aliases):
        column = f"{self.rng.choice(aliases)}.{self.rng.choice('ab')}"
        other = f"{self.rng.choice(aliases)}.{self.rng.choice('ab')}"
        return self.rng.choice([
            column, column, column, f"coalesce({column}, 1)", f"{column} + {other}", f"{column} % 2",
            f"CASE {column} WHEN 1 THEN {other} ELSE 0 END", f"({column} IS NULL)::int",
            f"(SELECT max(b) FROM q WHERE q.a <= {column})",
        ])  # fmt: skip

    def condition(self, aliases):
        one, other = self.value(aliases), self.value(aliases)
        return self.rng.choice([
            f"{one} <> 1", f"{one} IS NULL", f"{one} IS NOT NULL", f"{one} <= {other}", f"({one} = 0 OR {other} = 1)",
            f"{one} IN (SELECT b FROM p)", f"{one} NOT IN (SELECT a FROM q)", "now() > '2000-01-01'",
            f"NOT EXISTS (SELECT FROM p z WHERE z.b = {one})",
            f"({other} = 0 OR EXISTS (SELECT FROM q z WHERE z.a = {one}))",
        ])  # fmt: skip

    def joined(self, items):
        if len(items) == 1:
            return f"{items[0][1]} {items[0][0]}"
        cut = self.rng.randrange(1, len(items))
        left, right = ([alias for alias, _ in part] for part in (items[:cut], items[cut:]))
        one, other = f"{self.rng.choice(left)}.a", f"{self.rng.choice(right)}.{self.rng.choice('aab')}"
        on = self.rng.choice([f"{one} = {other}", f"{one} = {other}", f"coalesce({one}, 0) = coalesce({other}, 1)"])
        if self.rng.random() < 0.35:
            on += f" AND {self.condition(left + right)}"
        kind = self.rng.choice(["", "LEFT", "LEFT", "RIGHT", "FULL"])
        return f"({self.joined(items[:cut])} {kind} JOIN {self.joined(items[cut:])} ON {on})"

    def aggregate(self, aliases):
        value = self.value(aliases)
        call = self.rng.choice(["count(*)", f"count({value})", f"sum({value})", f"max({value})", f"avg({value})",
                                f"count(DISTINCT {value})", f"mode() WITHIN GROUP (ORDER BY {value})"])  # fmt: skip
        if "t" in aliases and self.rng.random() < 0.4:
            call = self.rng.choice(
                ["sum(t.m)", "count(t.m)", "sum(coalesce(t.m, 4))", f"sum(t.m * ({value}))", "min(t.m)"]
            )
        return call + (f" FILTER (WHERE {self.condition(aliases)})" if self.rng.random() < 0.2 else "")

    def text(self):
        rng = self.rng
        items = [(f"o{i}", rng.choice(OTHER_FORMS)) for i in range(rng.randint(1, 3))]
        table, conditions = rng.choice(TABLE_FORMS), []
        if rng.random() < 0.85:
            items.insert(rng.randrange(len(items) + 1), ("t", table))
        else:
            conditions.append(f"{rng.choice(['', 'NOT'])} EXISTS (SELECT FROM {table} t WHERE t.a = o0.b AND t.b > 0)")
        aliases, source = [alias for alias, _ in items], self.joined(items)
        if rng.random() < 0.15:
            source += f" LEFT JOIN LATERAL (SELECT a, b FROM p WHERE p.a = {self.value(aliases)}) l ON true"
            aliases.append("l")
        conditions += [self.condition(aliases) for _ in range(rng.choice([0, 0, 1, 2]))]
        keys = [self.value(aliases) for _ in range(rng.choice([0, 1, 1, 2]))]
        places = ", ".join(str(place + 1) for place in range(len(keys)))
        group = rng.choice([places, places, f"ROLLUP ({places})", f"CUBE ({places})"]) if keys else "()"
        columns = ", ".join([*keys, self.aggregate(aliases), self.aggregate(aliases)])
        having = f"HAVING {self.aggregate(aliases)} > 1" if rng.random() < 0.2 else ""
        return f"""WITH c AS MATERIALIZED (TABLE p) SELECT {columns} FROM {source}
            WHERE {" AND ".join(conditions) or "true"} GROUP BY {group} {having}"""


def as_approx_calls(query):
    """The same with approx_count, whose exact plan shares the subqueries; or None if it has other aggregates."""
    if re.search(r"(sum|max|min|avg|mode)\((?!b\))|DISTINCT", query):
        return None
    return query.replace("count(", "approx_count(")


def test_random_joins_give_postgres_own_rows(connect):
    session, rng = connect(), random.Random(int(os.environ.get("SEED", "1")))
    session.run(SETUP)
    outcomes = Counter()
    for _ in range(int(os.environ.get("JOINS", "500"))):
        query = Statement(rng).text()
        try:
            session.run(f"SET kdeaqp.approximate = off; EXPLAIN {query}")
        except psycopg.errors.FeatureNotSupported:  # PostgreSQL cannot make every FULL JOIN
            continue
        got, exact, served = both_ways(session, query)
        assert Counter(map(repr, got)) == Counter(map(repr, exact)), query
        outcomes["served" if served else "exact"] += 1
        if with_approx_calls := as_approx_calls(query):
            session.run("SET kdeaqp.approximate = off")
            assert Counter(session.run(with_approx_calls)) == Counter(exact), with_approx_calls
    assert outcomes["served"] > 0.8 * outcomes.total(), outcomes
