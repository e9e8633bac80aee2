"""Interval coverage on real data, against exact counts."""

import json
import random

import pytest


@pytest.mark.parametrize("sample_size", [4096, 32768])
def test_a_lumpy_column_is_covered_inside_a_group(connect, sample_size):
    session, rng, covered = connect(), random.Random(1), 0
    session.load_flights("f")
    session.run(
        f"SELECT kde_build('f', ARRAY['departed', 'delay', 'distance'], group_by => '{{origin}}', "
        f"sample_size => {sample_size})"
    )
    routes = session.run("SELECT origin, distance, count(*) FROM f GROUP BY 1, 2 ORDER BY 1, 2")
    for _ in range(600):
        (origin, _, _), *ends = rng.choices(routes, [flights for _, _, flights in routes], k=3)
        first, last = sorted(distance for _, distance, _ in ends)
        truth = sum(flights for place, distance, flights in routes if place == origin and first <= distance <= last)
        box = json.dumps({"origin": origin, "distance": [first, last]})
        covered += session.one("SELECT %s BETWEEN low AND high FROM kde_estimate('f', %s)", truth, box)
    assert covered >= 0.93 * 600


def test_nights_without_rows_are_covered(connect):
    session = connect()
    session.run("""SELECT setseed(0.2); CREATE TABLE shifts AS
        SELECT timestamp '2024-01-01 09:00' + i / 300 * interval '1 day' + random() * interval '3 hours' AS at
        FROM generate_series(1, 60000) i""")
    session.run("SELECT kde_build('shifts', 'at', sample_size => 2048)")
    times, rng, covered = [str(at) for (at,) in session.run("SELECT at FROM shifts ORDER BY at")], random.Random(2), 0
    for _ in range(500):
        first, last = sorted(rng.sample(range(len(times)), 2))
        box = json.dumps({"at": [times[first], times[last]]})
        covered += session.one("SELECT %s BETWEEN low AND high FROM kde_estimate('shifts', %s)", last - first + 1, box)
    assert covered >= 0.93 * 500


def test_a_textbook_sum_allows_for_large_values_that_were_sampled_elsewhere(connect):
    session = connect()
    session.run("""SELECT setseed(0.3); CREATE TABLE claims AS
        SELECT random() AS x, CASE WHEN random() < 0.002 THEN 1e5 ELSE 10 END * random() AS paid
        FROM generate_series(1, 100000)""")
    session.run("SELECT kde_build('claims', ARRAY['x', 'paid'], sample_size => 2048, calibrate => false)")
    covered = session.one("""
        SELECT count(*) FROM (SELECT floor(x * 40) / 40 AS first, sum(paid) FROM claims GROUP BY 1) s,
            kde_estimate('claims', jsonb_build_object('x', ARRAY[first, first + 0.025]), 'sum', 'paid')
        WHERE sum BETWEEN low AND high""")
    assert covered >= 37
