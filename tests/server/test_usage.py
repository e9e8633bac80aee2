"""Counting statements for kde_stats never fails one."""

import pytest
from cluster import running
from conftest import BUILD, TABLE, both_ways

COUNT = "SELECT count(*) FROM t"
COUNTED = "SELECT served FROM kde_stats"
ANSWER = ([(20000,)], [(20000,)], True)


def with_synopsis(server):
    session = server.connect()
    session.run(f"CREATE EXTENSION kdeaqp; {TABLE}")
    session.run(BUILD)
    return session


@pytest.mark.parametrize("connections", [10, 44])
def test_a_server_with_no_shared_memory_to_spare(connections):
    with running([f"max_connections={connections}"]) as server:
        session = with_synopsis(server)
        # Locks take whatever is spare, and never give it back.
        with pytest.raises(Exception, match="out of shared memory"):
            session.run("SELECT count(pg_advisory_xact_lock(i)) FROM generate_series(1, 1000000) i")
        assert both_ways(session, COUNT) == both_ways(server.connect(), COUNT) == ANSWER
        assert session.run(COUNTED) == [(2,)]


def test_counts_that_cannot_be_kept():
    with running() as server:
        (server.data / "pg_stat_tmp").chmod(0o500)
        session = with_synopsis(server)
        assert both_ways(session, COUNT) == ANSWER and session.run(COUNTED) == [(0,)]
        assert "is not counting" in (server.home / "log").read_text()


def test_counts_start_again_after_a_restart():
    with running() as server:
        assert both_ways(with_synopsis(server), COUNT) == ANSWER
        server.stop()
        session = server.start().connect()
        assert both_ways(session, COUNT) == ANSWER and session.run(COUNTED) == [(1,)]
