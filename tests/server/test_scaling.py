"""Block samples, staleness, refreshes, partitions and shards."""

import psycopg
import pytest
from cluster import attach_shard, running
from conftest import BUILD, TABLE, listed, served, untracked

APPEND = "INSERT INTO t SELECT i, 1000 + i % 50, 1, 'new' FROM generate_series({}, {}) i"
PARTITIONS = """CREATE TABLE p (id int, a int) PARTITION BY RANGE (id);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (1) TO (10001);
    CREATE TABLE p2 (a int, id int); ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10001) TO (20001);
    INSERT INTO p SELECT id, a FROM t"""


def refreshed(session, arguments):
    return session.run(f"SELECT table_name::text, action FROM kde_refresh({arguments})")


@pytest.mark.parametrize("calibrate", [True, False])
def test_sampled_intervals_cover_a_time_ordered_column(connect, calibrate):
    session = connect()
    session.load_flights("f")
    rows = session.one(
        f"SELECT rows FROM kde_build('f', 'departed', scan => 'sample', calibrate => {calibrate}, sample_size => 4096)"
    )
    assert rows == pytest.approx(300000, rel=0.01)
    session.run("CREATE INDEX ON f (departed)")
    assert session.one("SELECT coverage FROM kde_check('f', 60)") >= 0.92
    assert session.run("SELECT at_least, at_most FROM kde_estimate('f', '{}')") == [(None, None)]


def test_auto_samples_past_the_limit(connect):
    session = connect()
    session.load_flights("f")
    session.run("SET kdeaqp.full_scan_limit = 100000; SELECT kde_build('f', 'delay')")
    assert session.one("SELECT scan FROM kde_synopses") == "sample"


def test_staleness_warns(db):
    db.run(untracked(BUILD))
    db.run("UPDATE t SET b = 0 WHERE id <= 1000")
    assert db.one("SELECT stale_fraction FROM kde_synopses") == pytest.approx(0.05) and served(db) and db.notices == []
    db.run(APPEND.format(20001, 24000))
    db.run("SELECT approx_count('t', 'a', 0, n) FROM generate_series(1, 5) n")
    assert len(db.notices) == 1 and "stale" in db.notices[0]
    assert refreshed(db, "min_stale => 0.5") == [] and refreshed(db, "") == [("t", "rebuilt")]
    assert db.run("SELECT row_count, sample_size, group_by, stale_fraction FROM kde_synopses") == [
        (24000, 1024, ["g"], 0)
    ]


@pytest.mark.parametrize(
    "change, only_adds",
    [
        ("SELECT 1", True),
        ("UPDATE t SET a = 1 WHERE id = 5", False),
        ("DELETE FROM t WHERE id = 5", False),
        ("INSERT INTO t VALUES (5, 5, 5, 'late')", True),
        ("INSERT INTO t VALUES (20000, 5, 5, 'tied')", True),
    ],
)
@pytest.mark.parametrize("track, otherwise", [(True, "folded"), (False, "rebuilt")])
def test_append_key(db, change, only_adds, track, otherwise):
    action = "appended" if only_adds else otherwise
    db.run(f"""SELECT kde_drop('t'),
        kde_build('t', 'a', group_by => '{{g}}', sample_size => 1024, append_key => 'id', track => {track})""")
    assert refreshed(db, "'t'") == []
    db.run(f"{APPEND.format(20001, 23000)}; {change}")
    assert refreshed(db, "'t'") == [("t", action)]
    totals = "SELECT g, {0}count(*), {0}sum(a) FROM t GROUP BY g ORDER BY g"
    assert db.run(totals.format("approx_")) == db.run(totals.format("")) and db.notices == []
    assert db.one("SELECT approx_count(a, 1000, 1009) FROM t") == pytest.approx(600, rel=0.02)


def test_partitions(db):
    db.run(PARTITIONS)
    assert db.one("SELECT rows FROM kde_build('p', 'a', sample_size => 4096)") == 20000
    assert served(db, "p") and served(db, "p2") and db.one("SELECT approx_sum('p.a', 0, 9)") == 900
    assert "Tables: 1" in db.plan("SELECT approx_count(*) FROM p WHERE id >= 10001 AND a < 5")
    assert "kdeaqp" not in db.plan("SELECT approx_count(*) FROM p WHERE id >= 10002 AND a < 5")

    db.run("CREATE TABLE p3 AS SELECT 20001 AS id, 5 AS a; ALTER TABLE p ATTACH PARTITION p3 DEFAULT")
    assert served(db, "p") and db.one("SELECT approx_count(*) FROM p") == 20001
    assert db.run("SELECT at_least, at_most FROM kde_estimate('p', '{}')") == [(20001, 20001)]
    db.run("DELETE FROM p WHERE id = 1")
    assert refreshed(db, "'p'") == [("p1", "folded"), ("p3", "rebuilt")]
    db.run("ALTER TABLE p DETACH PARTITION p1; ALTER TABLE p RENAME a TO z")
    assert served(db, "p", "z") and db.one("SELECT approx_count(*) FROM p") == 10001
    db.run("DROP TABLE p")
    assert listed(db) == [("p1", ["a"]), ("t", ["a", "b"])]


def test_inheritance(db):
    db.run(
        "CREATE TABLE child (extra int) INHERITS (t); INSERT INTO child VALUES (1, 1, 1, 'g1', 1); "
        "SELECT kde_build('t', 'a')"
    )
    assert served(db) and db.one("SELECT approx_count(*) FROM t") == 20001
    assert not served(db, "ONLY t") and db.one("SELECT approx_count(*) FROM ONLY t") == 20000


def test_shards(db):
    build = "SELECT rows FROM kde_build('s', 'a', group_by => '{g}', sample_size => 1024)"
    with running(["log_statement=all"]) as near, running() as far:
        db.run("CREATE TABLE s (LIKE t) PARTITION BY RANGE (id)")
        for number, shard in enumerate((near, far)):
            shard.connect().run(f"{TABLE}; UPDATE t SET id = id + {number * 20000}")
            attach_shard(db, f"shard{number}", shard)
            db.run(f"""CREATE FOREIGN TABLE s{number} PARTITION OF s FOR VALUES
                FROM ({number * 20000 + 1}) TO ({number * 20000 + 20001})
                       SERVER shard{number} OPTIONS (table_name 't')""")
        near.connect().run("CREATE EXTENSION kdeaqp")
        assert db.one(build) == 40000
        assert [n for n in db.notices if "pulling" in n] == ['pulling the rows of public.s1 from server "shard1"']
        assert "kde_scan(" in (near.home / "log").read_text()
        assert (
            db.one(
                "SELECT count(DISTINCT content) FROM kdeaqp_catalog.stored "
                "WHERE table_name::regclass::text IN ('s0', 's1')"
            )
            == 1
        )
        far.stop()
        with pytest.raises(psycopg.OperationalError):
            db.run(build)
    assert db.run("SELECT g, approx_count(*) FROM s GROUP BY g ORDER BY g") == [
        ("g0", 13332),
        ("g1", 13334),
        ("g2", 13334),
    ]


def test_rows_are_never_pulled_from_a_shard_in_silence(connect):
    mood, session = "CREATE TYPE mood AS ENUM ('g0', 'g1', 'g2')", connect()
    with running(["log_statement=all"]) as shard:
        shard.connect().run(
            f"CREATE EXTENSION kdeaqp; {mood}; {TABLE}; ALTER TABLE t ADD m mood; UPDATE t SET m = g::mood"
        )
        attach_shard(session, "shard", shard)
        session.run(f"{mood}; CREATE FOREIGN TABLE far (a int, g text, m mood) SERVER shard OPTIONS (table_name 't')")
        for arguments, pulls in [(", 'a', group_by => '{g}'", False), (", 'a', group_by => '{m}'", True), ("", True)]:
            session.notices.clear()
            assert session.one(f"SELECT rows FROM kde_build('far'{arguments})") == 20000
            assert any("pulling the rows" in notice for notice in session.notices) == pulls
        assert any("choosing columns by the first" in notice for notice in session.notices)
