import itertools

import pytest
from cluster import running

NUMBERS = itertools.count()
TABLE = """CREATE TABLE t AS SELECT i AS id, i * 7919 % 1000 AS a, i * 31 % 97 AS b, 'g' || i % 3 AS g
           FROM generate_series(1, 20000) i"""
BUILD = "SELECT kde_build('t', ARRAY['a', 'b'], group_by => '{g}', sample_size => 1024)"


@pytest.fixture(scope="session")
def server():
    with running(["statement_timeout=120s"]) as started:
        started.connect().run("CREATE ROLE alice LOGIN; CREATE ROLE bob LOGIN")
        yield started
        assert not started.crashed()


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
