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
