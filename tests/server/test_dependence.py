"""Unchanged SQL on columns that depend on each other more finely than the cells can show."""

import random

import pytest
from conftest import both_ways

AMOUNTS = {
    "independent": "amount",
    "each product has its price": "10 + product * 7919 % 97 + floor(chance * 3)",
    "two products are free": "CASE WHEN product IN (55, 56) THEN 0 ELSE amount END",
    "two products have none": "CASE WHEN product NOT IN (55, 56) THEN amount END",
}


def random_query(rng):
    first = rng.randint(30, 58)
    call = rng.choice(["count(*)", "count(*)", "sum(amount)", "avg(amount)"])
    amounts = f"amount {rng.choice('<>')} {rng.randint(20, 100)}"
    groups = rng.choice(["status <> 0", "channel = 1", "true"])
    products = f"product BETWEEN {first} AND {first + rng.randint(1, 25)}"
    return f"SELECT {call} FROM orders WHERE {products} AND {amounts} AND {groups}"


@pytest.mark.parametrize("axes", ["product, amount, wait", "product, amount, wait, weight"])
@pytest.mark.parametrize("kind", AMOUNTS)
def test_served_estimates_stay_within_the_error(connect, kind, axes):
    session, rng = connect(), random.Random(1)
    session.run(f"""SELECT setseed(0.1);
        CREATE TABLE orders AS SELECT product, ({AMOUNTS[kind]})::numeric(8, 2) AS amount, wait, weight, status, channel
        FROM (SELECT floor(60 * random())::int AS product, exp(3 + 2 * random()) AS amount, random() AS chance,
            random() AS wait, random() AS weight, floor(8 * random())::int AS status,
            floor(3 * random())::int AS channel FROM generate_series(1, 120000)) s;
        ANALYZE orders;
        SELECT kde_build('orders', '{{{axes}}}'::text[], group_by => '{{status, channel}}', sample_size => 8192)""")
    errors = []
    for _ in range(120):
        ((got,),), ((exact,),), served = both_ways(session, random_query(rng))
        if served and got:
            errors.append(float(abs(got - (exact or 0)) / got))
    assert len(errors) > (80 if kind == "independent" else 5)
    # A 95% interval may miss one time in twenty, but not by three times its reach.
    assert sum(error > 0.05 for error in errors) <= len(errors) / 20 and max(errors) < 0.15
