"""A stored expression or group means the same under every setting and after every rename, or it is not used."""

import psycopg
import pytest
from conftest import both_ways

# A column's value, an expression over it, and a setting with two values under which that may differ.
SETTINGS = [
    ("('ab' || i % 3)::bytea", "x::text", "bytea_output", "hex", "escape"),
    ("i % 3 / 3.0::float8", "x::text", "extra_float_digits", "1", "-3"),
    ("(i % 3 / 3.0)::float4", "length(x::text)", "extra_float_digits", "1", "0"),
    ("point(i % 3 / 3.0, 1)", "x::text", "extra_float_digits", "1", "-3"),
    ("'user' || i % 3", "quote_ident(x)", "quote_all_identifiers", "off", "on"),
    ("i % 3 * interval '1 day 1 hour'", "x", "IntervalStyle", "sql_standard", "iso_8601"),
    ("i % 3 * interval '-1 day +1 hour'", "x", "IntervalStyle", "postgres", "sql_standard"),
    ("date '2020-01-02' + i % 3", "x", "DateStyle", "SQL, DMY", "SQL, MDY"),
    ("date '2020-01-02' + i % 3", "x > '2020-01-03'", "DateStyle", "SQL, DMY", "SQL, MDY"),
    ("timestamptz '2020-01-02 03:00+00' + i % 3 * interval '1 h'", "x", "TimeZone", "Asia/Kolkata", "America/Chicago"),
    ("timestamptz '2020-01-02 12:00+00' + i % 3 * interval '5 h'", "extract(hour FROM x AT TIME ZONE 'IST')",
     "timezone_abbreviations", "Default", "India"),
    ("ARRAY[NULL, 'a' || i % 3]", "x", "array_nulls", "on", "off"),
    ("E'a\\\\' || i % 3", "x = E'a\\\\1'", "standard_conforming_strings", "on", "off"),
    ("CASE WHEN i % 3 > 0 THEN i % 3 END", "x = NULL::int", "transform_null_equals", "on", "off"),
]  # fmt: skip

TYPES = """CREATE TYPE level AS ENUM ('low', 'middle', 'high'); CREATE DOMAIN tag AS level;
    CREATE TYPE span AS RANGE (subtype = level); CREATE TYPE pair AS (n int, l level); CREATE TYPE nest AS (p pair[])"""
LEVEL = "(ARRAY['low', 'low', 'middle'])[1 + i % 3]::level"
NESTINGS = [
    LEVEL,
    f"{LEVEL}::tag",
    f"ARRAY[{LEVEL}]",
    f"ARRAY[{LEVEL}::tag]",
    f"span({LEVEL}, NULL)",
    f"span_multirange(span({LEVEL}, NULL))",
    f"ROW(1, {LEVEL})::pair",
    f"ROW(ARRAY[ROW(1, {LEVEL})::pair])::nest",
]
SWAP = """ALTER TYPE level RENAME VALUE 'low' TO 'spare'; ALTER TYPE level RENAME VALUE 'high' TO 'low';
    ALTER TYPE level RENAME VALUE 'spare' TO 'high'"""


def table_of(session, value):
    session.run(f"CREATE TABLE m AS SELECT {value} AS x FROM generate_series(1, 3000) i")


def group_by(session, entry):
    session.run("SELECT kde_build('m', '{}', group_by => ARRAY[%s])", entry)


def grouped_on_own_types(connect, value, entry):
    session = connect()
    session.run(TYPES)
    table_of(session, value)
    group_by(session, entry)
    return session


def agrees(session, key):
    """Returns whether the query was served."""
    query = f"SELECT k::text, n FROM (SELECT {key} AS k, count(*) AS n FROM m GROUP BY 1) counted ORDER BY 1"
    got, exact, was_served = both_ways(session, query)
    assert got == exact
    return was_served


@pytest.mark.parametrize("value, entry, setting, one, other", SETTINGS)
def test_settings_change_no_answer(connect, value, entry, setting, one, other):
    session, served = connect(), []
    table_of(session, value)
    for while_building in (one, other):
        session.run(f"SET {setting} = '{while_building}'")
        group_by(session, entry)
        for while_asking in (one, other):
            reader = connect()
            reader.run(f"SET TimeZone = 'UTC'; SET {setting} = '{while_asking}'")
            served.append(agrees(reader, entry))
        session.run("SELECT kde_drop('m')")
    assert any(served)


@pytest.mark.parametrize("value", NESTINGS)
def test_swapped_labels_are_noticed_at_any_depth(connect, value):
    session = grouped_on_own_types(connect, value, "x")
    assert agrees(session, "x")
    session.run(SWAP)
    agrees(session, "x")
    agrees(connect(), "x")
    group_by(session, "x")
    assert agrees(session, "x")


@pytest.mark.parametrize(
    "change",
    [
        "ALTER TYPE pair DROP ATTRIBUTE n; ALTER TYPE pair ADD ATTRIBUTE n int",
        "ALTER TYPE pair RENAME ATTRIBUTE n TO m",
        "ALTER TYPE pair RENAME TO couple",
    ],
)
def test_changed_attributes_are_noticed(connect, change):
    session = grouped_on_own_types(connect, f"ROW(i % 2, {LEVEL})::pair", "x")
    session.run(change)
    agrees(session, "x")
    agrees(connect(), "x")


@pytest.mark.parametrize(
    "change",
    [
        "ALTER TYPE level RENAME TO grade",
        "CREATE SCHEMA away; ALTER TYPE level SET SCHEMA away",
        "ALTER TYPE level RENAME TO grade; CREATE TYPE level AS ENUM ('middle', 'low')",
        "ALTER SCHEMA public RENAME TO main; SET search_path = main",
    ],
)
def test_an_expression_follows_its_type(connect, change):
    session = grouped_on_own_types(connect, LEVEL, "x = 'low'")
    session.run(change)
    assert agrees(session, "x = 'low'")
    session.run("DELETE FROM m WHERE x = 'middle'; SELECT kde_refresh('m')")
    assert agrees(session, "x = 'low'")


def test_an_expression_does_not_follow_a_label_to_another_value(connect):
    session = grouped_on_own_types(connect, LEVEL, "x = 'low'")
    session.run(SWAP)
    for key in ("x = 'low'", "x = 'high'"):
        agrees(session, key)
        agrees(connect(), key)


@pytest.mark.parametrize("value", ["{}::regclass", "ARRAY[{}::regclass]", "ROW({}::regclass)::holder"])
def test_groups_that_name_objects(connect, value):
    session = connect()
    session.run("CREATE TABLE one (); CREATE TABLE two (); CREATE TYPE holder AS (r regclass)")
    table_of(session, value.format("(ARRAY['one', 'one', 'two'])[1 + i % 3]"))
    group_by(session, "x")
    session.run("ALTER TABLE one RENAME TO spare; ALTER TABLE two RENAME TO one; ALTER TABLE spare RENAME TO two")
    agrees(connect(), "x")


def test_a_users_function_is_never_stored(connect):
    """It could be replaced at any time, and no synopsis would know."""
    session = connect()
    table_of(session, "i")
    session.run("CREATE FUNCTION half(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 / 2; END'")
    with pytest.raises(psycopg.errors.InvalidObjectDefinition):
        group_by(session, "half(x)")


@pytest.mark.parametrize("value", ["{}::tsquery", "ARRAY[{}::tsquery]"])
def test_unequal_values_that_print_alike(connect, value):
    session = connect()
    table_of(session, value.format("(ARRAY['a & (b & c)', '(a & b) & c'])[1 + i % 2]"))
    group_by(session, "x")
    assert "will run exactly" in session.notices[-1] and not agrees(session, "x")
