import itertools
import time

import pytest
from cluster import running

NUMBERS = itertools.count()
TABLE = """CREATE TABLE t AS SELECT i AS id, i * 7919 % 1000 AS a, i * 31 % 97 AS b, 'g' || i % 3 AS g
           FROM generate_series(1, 20000) i"""
BUILD = "SELECT kde_build('t', ARRAY['a', 'b'], group_by => '{g}', sample_size => 1024)"


def untracked(build):
    return build.removesuffix(")") + ", track => false)"


@pytest.fixture(scope="session")
def server():
    """It has no background worker, so that nothing but a test changes its synopses."""
    with running(["statement_timeout=120s", "kdeaqp.auto_refresh=off"]) as started:
        started.connect().run("CREATE ROLE alice LOGIN; CREATE ROLE bob LOGIN")
        yield started


@pytest.fixture
def connect(server):
    """Opens connections to a new database that has the extension."""
    name, sessions = f"db{next(NUMBERS)}", []
    server.connect().run(f"CREATE DATABASE {name}")

    def open_session(user="postgres"):
        sessions.append(server.connect(name, user))
        return sessions[-1]

    open_session().run("CREATE EXTENSION kdeaqp; GRANT ALL ON SCHEMA public TO PUBLIC")
    yield open_session
    for session in sessions:
        session.connection.close()


@pytest.fixture
def db(connect):
    """A connection to a database whose table t has a synopsis. A tenth of its rows have a < 100."""
    session = connect()
    session.run(TABLE)
    session.run(BUILD)
    return session


def served(session, table="t", column="a"):
    return "kdeaqp" in session.plan(f"SELECT approx_count({column}, 0, 99) FROM {table}")


def listed(session):
    return session.run("SELECT table_name::text, columns FROM kde_synopses ORDER BY 1, 2")


def both_ways(session, query):
    """A query's rows with approximation on and off, and whether it was served. Result types must agree."""
    session.run("SET kdeaqp.approximate = off")
    exact = session.connection.execute(query.encode())
    session.run("SELECT kde_approximate(true); SET kdeaqp.report = notice")
    session.notices.clear()
    got = session.connection.execute(query.encode())
    was_served = any(notice.startswith("kdeaqp: served") for notice in session.notices)
    session.run("RESET kdeaqp.report")
    assert [c.type_code for c in got.description] == [c.type_code for c in exact.description], query
    return got.fetchall(), exact.fetchall(), was_served


def flush(session):
    """Has the connection's changes reach the shared counters."""
    if session.connection.info.server_version >= 150000:
        session.run("SELECT pg_stat_force_next_flush()")
    else:
        time.sleep(0.6)
        session.run("SELECT 1")
        time.sleep(0.6)
