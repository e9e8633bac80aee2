"""Unchanged SQL beside PostgreSQL's own answers."""

import random

import pytest
from conftest import both_ways
from statements import BUILD, SETUP, ZONES, close, statement


def prepare(connect, rows, points, most_bytes):
    session = connect()
    session.run(SETUP.replace("{rows}", str(rows)))
    session.run("SET TimeZone = 'America/New_York'; SET jit = off; SET max_parallel_workers_per_gather = 0")
    session.run(BUILD.format(points=points, bytes=most_bytes))
    return session


@pytest.mark.parametrize("appended", [0, 90])
def test_a_whole_table_gives_postgres_own_answers(connect, appended):
    session, rng, served = prepare(connect, 1500, 2048, 2_000_000), random.Random(appended), 0
    session.run(f"""INSERT INTO f SELECT at + '9 days', local, x + 1, price + 0.001, weight, units, kind || 'z',
        shop, paid
                    FROM f LIMIT {appended}""")
    for _ in range(1200):
        session.run(f"SET TimeZone = '{rng.choice(ZONES)}'")
        query, _ = statement(rng, mixed_axes=0.3)
        got, exact, was_served = both_ways(session, query)
        assert len(got) == len(exact), query
        assert all(close(a, b) for x, y in zip(got, exact, strict=True) for a, b in zip(x, y, strict=True)), query
        served += was_served
    assert served > 1080


def test_a_coarse_synopsis_keeps_the_promise(connect):
    session, rng = prepare(connect, 40000, 2048, 600_000), random.Random(3)
    served = estimated = wrong_rows = values = values_off = 0
    for _ in range(900):
        session.run(f"SET TimeZone = '{rng.choice(ZONES + ['America/New_York'] * 3)}'")
        query, keys = statement(rng, mixed_axes=0.15)
        got, exact, was_served = both_ways(session, query)
        pairs = [(a, b) for x, y in zip(got, exact, strict=False) for a, b in zip(x[keys:], y[keys:], strict=True)]
        same_rows = [row[:keys] for row in got] == [row[:keys] for row in exact]
        all_equal = same_rows and all(close(a, b) for a, b in pairs)
        assert was_served or all_equal, query
        served, estimated, wrong_rows = served + was_served, estimated + (not all_equal), wrong_rows + (not same_rows)
        values += len(pairs) * was_served
        values_off += sum(not close(a, b, 0.05) for a, b in pairs)
    print(f"{served} served, {estimated} with estimates, {wrong_rows} with a wrong row, {values_off} of {values} off")
    assert served > 300 and estimated > 15
    assert wrong_rows <= served / 100 and values_off <= values / 100


def test_error_scale_measures_against_the_column(connect):
    session = prepare(connect, 40000, 2048, 600_000)
    query = "SELECT x > 120, count(*) FROM f WHERE at < '2006-11-01 13:37' GROUP BY 1 ORDER BY 1"
    session.run("SET kdeaqp.max_error = 0.01")
    assert not both_ways(session, query)[2]
    session.run("SET kdeaqp.error_scale = 'column'")
    got, exact, served = both_ways(session, query)
    assert served and all(abs(a[1] - b[1]) <= 0.01 * exact[0][1] for a, b in zip(got, exact, strict=True))


def test_joined_tables_keep_their_rights_and_policies(connect):
    prepare(connect, 1500, 2048, 2_000_000).run("""GRANT SELECT ON f, shops TO alice;
        ALTER TABLE shops ENABLE ROW LEVEL SECURITY; CREATE POLICY north ON shops USING (city = 'North')""")
    alice = connect("alice")
    got, exact, served = both_ways(alice, "SELECT city, count(*) FROM f JOIN shops USING (shop) GROUP BY 1")
    assert served and got == exact and [row[0] for row in got] == ["North"]
    with pytest.raises(Exception, match="permission denied for table kinds"):
        alice.run("SELECT count(*) FROM f JOIN kinds USING (kind)")
