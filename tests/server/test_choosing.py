"""kde_build(tbl) builds something useful on any table that has a useful column, and says what."""

import psycopg
import pytest
from conftest import both_ways


def table_of(session, columns, rows):
    session.run(
        f"CREATE TABLE c AS SELECT i % 97 / 2.0 AS v, 'k' || i % 5 AS kind, {columns} FROM generate_series(1, {rows}) i"
    )


def build(session, arguments=""):
    """Returns the bytes taken, and the two halves of the NOTICE."""
    taken = session.one(f"SELECT sum(bytes) FROM kde_build('c'{arguments})")
    (notice,) = [notice for notice in session.notices if ": chose " in notice]
    got, exact, was_served = both_ways(session, "SELECT kind, count(*) FROM c GROUP BY 1 ORDER BY 1")
    assert was_served and got == exact
    return taken, *notice.split("; left out ")


def test_the_notice_accounts_for_every_column(connect):
    session = connect()
    table_of(session, "i AS id, '{}'::jsonb AS extra, CASE WHEN i % 10 = 0 THEN md5(i::text) END AS note", 20000)
    _, chosen, left_out = build(session)
    assert chosen == "building on c: chose (v) by (kind)"
    assert sorted(left_out.split(", ")) == ["extra (of type jsonb)", "id (identifies rows)", "note (identifies rows)"]


def test_a_column_with_more_groups_than_its_sample_showed(connect):
    """Each value is in two neighbouring rows, so a sample of pages sees none just once, and expects no others."""
    session = connect()
    table_of(session, "CASE WHEN i % 1000 < 900 THEN 'u' || i / 2 ELSE 'none' END AS visitor", 500000)
    session.run("ALTER TABLE c ALTER visitor SET (n_distinct = 20); ANALYZE c")
    _, chosen, left_out = build(session)
    assert "visitor" not in chosen and left_out == "visitor (too many values)"


def test_a_column_with_one_value_too_long_for_a_group(connect):
    session = connect()
    table_of(session, "CASE WHEN i = 7 THEN repeat('x', 9000) ELSE 'e' || i % 4 END AS error", 20000)
    _, chosen, left_out = build(session)
    assert "error" not in chosen and left_out == "error (long values)"


def test_many_wide_categories_fit_the_default_room(connect):
    session = connect()
    columns = [
        f"md5((hashint4(i + {n}) % 450)::text) AS c{n}, hashint4(i - {n}) / 7.0::float8 AS f{n}" for n in range(8)
    ]
    table_of(session, ", ".join(columns), 30000)
    taken, chosen, _ = build(session)
    assert taken <= 16e6 and "f0" in chosen


@pytest.mark.parametrize("max_bytes", [30000, 300000])
def test_a_limit_that_the_user_set_holds(connect, max_bytes):
    session = connect()
    table_of(session, "'shop ' || i % 900 AS shop, 'item ' || i % 3001 AS item", 60000)
    assert build(session, f", max_bytes => {max_bytes}")[0] <= max_bytes


def test_only_a_limit_that_the_user_set_fails_a_refresh(connect):
    growth = "INSERT INTO {} SELECT 1, md5(i::text) || md5((-i)::text) FROM generate_series(1, 100000) i"
    session = connect()
    session.run("CREATE TABLE c AS SELECT i % 97 / 2.0 AS v, 'k' || i % 5 AS kind FROM generate_series(1, 5000) i")
    session.run("CREATE TABLE limited AS TABLE c")
    session.run("SELECT kde_build('c'), kde_build('limited', max_bytes => 200000)")
    session.run(f"{growth.format('c')}; {growth.format('limited')}")
    assert session.run("SELECT action FROM kde_refresh('c')") == [("rebuilt",)]
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="max_bytes"):
        session.run("SELECT kde_refresh('limited')")


def test_a_build_in_the_transaction_that_filled_the_table(connect):
    session = connect()
    session.run("BEGIN")
    table_of(session, "i AS id", 5000)
    build(session)
    session.run("INSERT INTO c VALUES (1, 'late', 0); COMMIT")
    got, exact, _ = both_ways(connect(), "SELECT kind, count(*) FROM c GROUP BY 1 ORDER BY 1")
    assert got == exact


def test_group_values_beyond_what_one_value_holds_are_refused(connect):
    session = connect()
    session.run("CREATE TABLE c AS SELECT i || repeat('x', 7900) AS long FROM generate_series(1, 26000) i")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="200000000") as refusal:
        session.run("SELECT kde_build('c', '{}', group_by => '{long}')")
    assert refusal.value.diag.message_hint


def test_a_numeric_beyond_the_range_of_a_double(connect):
    session = connect()
    table_of(session, "CASE WHEN i = 19000 THEN 1e-400 ELSE i % 100 * 1.5 END AS amount", 20000)
    assert build(session)[2] == "amount (values beyond double precision)"


def test_a_table_of_one_large_category(connect):
    session = connect()
    session.run("CREATE TABLE c AS SELECT 'k' || i % 30000 AS k FROM generate_series(1, 100000) i")
    assert session.run("SELECT group_by FROM kde_build('c')") == [(["k"],)]


def test_a_table_with_nothing_to_choose_says_why(connect):
    session = connect()
    session.run("CREATE TABLE c AS SELECT md5(i::text) AS token FROM generate_series(1, 1000) i")
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState) as refusal:
        session.run("SELECT kde_build('c')")
    assert refusal.value.diag.message_detail == "Left out: token (identifies rows)."


def test_many_partitions_get_more_room(connect):
    session = connect()
    session.run("CREATE TABLE c (at date, kind text, v float8) PARTITION BY HASH (at)")
    for n in range(800):
        session.run(f"CREATE TABLE c{n} PARTITION OF c FOR VALUES WITH (MODULUS 800, REMAINDER {n})")
    session.run(
        "INSERT INTO c SELECT date '2000-01-01' + i % 5000, 'k' || i % 9, i % 97 FROM generate_series(1, 20000) i"
    )
    assert build(session)[2] == "nothing"


def test_choosing_again_replaces_only_the_earlier_choice(connect):
    session = connect()
    table_of(session, "'n' || i % 3 AS note", 5000)
    session.run("SELECT kde_build('c'), kde_build('c', 'v')")
    session.run("UPDATE c SET note = repeat('x', 9000) WHERE v = 1")
    assert session.run("SELECT DISTINCT action FROM kde_refresh()") == [("failed",)]
    session.notices.clear()
    build(session)
    assert session.run("SELECT group_by FROM kde_synopses ORDER BY 1") == [(["kind"],), (None,)]
    assert session.run("SELECT DISTINCT action FROM kde_refresh('c')") == [("rebuilt",)]
