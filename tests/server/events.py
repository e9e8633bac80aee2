"""A table of events, and a small dashboard on it, for the tests of tables that change."""

from conftest import both_ways
from statements import close

EVENTS = """CREATE TABLE e (id serial, at timestamptz, kind text, amount int, note text);
    INSERT INTO e (at, kind, amount, note)
        SELECT timestamptz '2024-01-01+00' + i * interval '1 min', 'k' || i % 4, 1 + i % 50,
        repeat('x', i * 7 % 300) FROM generate_series(1, 20000) i"""
BUILD = "SELECT kde_build('e', ARRAY['at', 'amount'], group_by => '{kind}', sample_size => 1024, max_bytes => 400000)"
DASHBOARD = [
    ("SELECT count(*) FROM e", 0),
    ("SELECT count(*), sum(amount) FROM e WHERE at >= '2024-01-14+00'", 0),
    ("SELECT kind, count(*), avg(amount) FROM e GROUP BY 1 ORDER BY 1", 1),
    ("SELECT date_trunc('day', at), count(*), max(amount) FROM e GROUP BY 1 ORDER BY 1", 1),
]


def insert(rows, kind="k1", day=15, width=10):
    return f"""INSERT INTO e (at, kind, amount, note)
        SELECT timestamptz '2024-01-{day:02}+00' + i * interval '1 s', '{kind}',
        1 + i % 90, repeat('y', {width}) FROM generate_series(1, {rows}) i"""


def check_promise(session):
    """Returns how many of the dashboard's queries were served."""
    served = 0
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    for query, keys in DASHBOARD:
        got, exact, was_served = both_ways(session, query)
        assert [row[:keys] for row in got] == [row[:keys] for row in exact], query
        assert all(close(a, b, 0.05) for x, y in zip(got, exact, strict=True) for a, b in zip(x, y, strict=True)), query
        served += was_served
    session.run("COMMIT")
    return served
