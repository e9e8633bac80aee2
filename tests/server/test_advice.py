"""From a slow dashboard to a fast one, and real clients."""

import os
import shutil
import subprocess
from datetime import UTC, datetime

import django
import psycopg
import pytest
import sqlalchemy
from cluster import ROOT, running, wait_until
from conftest import both_ways
from django.conf import settings
from django.db import models
from django.db.models.functions import TruncMonth
from statements import close

DASHBOARD = [line for line in (ROOT / "demo/dashboard.sql").read_text().splitlines() if not line.startswith("--")]


@pytest.fixture(scope="module")
def nyc():
    with running(["shared_preload_libraries=pg_stat_statements", "TimeZone=UTC"]) as server:
        session = server.connect()
        session.run("CREATE EXTENSION kdeaqp; CREATE EXTENSION pg_stat_statements")
        session.load_nyc()
        session.run("""CREATE ROLE bi LOGIN; CREATE ROLE stranger LOGIN; GRANT
            SELECT ON ALL TABLES IN SCHEMA public TO bi;
            ALTER ROLE bi SET kdeaqp.approximate = on; ALTER ROLE bi SET session_preload_libraries = 'kdeaqp'""")
        yield server


def served_share(session, queries):
    served = 0
    for query in queries:
        got, exact, was_served = both_ways(session, query)
        assert all(close(a, b, 0.05) for x, y in zip(got, exact, strict=True) for a, b in zip(x, y, strict=True)), query
        served += was_served
    return served / len(queries)


def test_advice_from_queries_and_from_pg_stat_statements(nyc):
    session = nyc.connect()
    session.run("SELECT kde_drop('nyc'), pg_stat_statements_reset()")
    assert served_share(session, DASHBOARD) == 0
    served, _, reason, command = session.run("SELECT * FROM kde_explain(%s)", DASHBOARD[1])[0]
    assert not served and "no synopsis" in reason and "kde_build('nyc', ARRAY['scheduled']" in command
    given = session.run("SELECT * FROM kde_advise(%s, 5000000)", [*DASHBOARD, "SELEKT", "DELETE FROM nyc"])
    assert "passing over query 11" in session.notices[-1] and len(given) <= 3
    assert sum(row[2] for row in given) == len(DASHBOARD) and sum(row[3] for row in given) <= 5000000
    assert nyc.connect(user="stranger").run("SELECT * FROM kde_advise(%s)", DASHBOARD) == []

    for (command,) in session.run("SELECT command FROM kde_advise()"):
        session.run(command)
    assert served_share(session, DASHBOARD) >= 0.85
    assert session.run("SELECT * FROM kde_advise(%s)", DASHBOARD[:3]) == []
    assert session.run("SELECT served, reason FROM kde_explain(%s)", DASHBOARD[1]) == [(True, None)]
    assert (
        not session.one("SELECT served FROM kde_explain('DELETE FROM nyc')")
        and session.one("SELECT count(*) FROM nyc") == 336776
    )


def test_one_call_serves_a_dashboard_and_its_clients(nyc):
    session = nyc.connect()
    session.run("SELECT kde_drop('nyc')")
    scans = "SELECT pg_stat_get_xact_tuples_returned('nyc'::regclass)"
    session.run("BEGIN; SET LOCAL max_parallel_workers_per_gather = 0")
    before = session.one(scans)
    built = session.run("SELECT bytes FROM kde_build('nyc')")
    assert len(built) > 1 and sum(row[0] for row in built) <= 16000000 and session.one(scans) - before < 4 * 336776
    session.run("COMMIT")
    assert served_share(session, DASHBOARD) >= 0.9
    assert served_share(session, [
        "SELECT count(*) - count(dep_delay) FROM nyc WHERE scheduled >= '2013-10-01' AND scheduled < '2013-11-01'",
        # EV is within 2% of B6. Whether intervals tell them apart varies with ANALYZE's sample and the table's size.
        """SELECT carrier, count(*) FROM nyc WHERE scheduled < '2013-06-30 17:03' AND carrier <> 'EV'
           GROUP BY 1 ORDER BY 2 DESC LIMIT 4""",
    ]) == 1  # fmt: skip
    for client in (ask_django, ask_sqlalchemy, ask_through_pgbouncer):
        before = session.one("SELECT served FROM kde_stats")
        got, query = client(nyc)
        assert got == nyc.connect().run(query) and session.one("SELECT served FROM kde_stats") > before


def ask_django(server):
    database = {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "bi", "HOST": str(server.home)}
    settings.configure(DATABASES={"default": database}, USE_TZ=True, TIME_ZONE="UTC")
    django.setup()

    class Flight(models.Model):
        scheduled, origin = models.DateTimeField(primary_key=True), models.TextField()

        class Meta:
            app_label, db_table = "dashboard", "nyc"

    flights = Flight.objects.filter(origin="JFK", scheduled__lt=datetime(2013, 7, 1, tzinfo=UTC))
    months = flights.values(month=TruncMonth("scheduled")).annotate(n=models.Count("*")).order_by("month")
    return list(months.values_list("month", "n")), (
        "SELECT date_trunc('month', scheduled), count(*) FROM nyc WHERE origin = 'JFK' AND scheduled < '2013-07-01' "
        "GROUP BY 1 ORDER BY 1"
    )


def ask_sqlalchemy(server):
    engine = sqlalchemy.create_engine(f"postgresql+psycopg://bi@/postgres?host={server.home}")
    table = sqlalchemy.Table("nyc", sqlalchemy.MetaData(), autoload_with=engine)
    query = sqlalchemy.select(table.c.origin, sqlalchemy.func.sum(table.c.distance)).where(
        table.c.carrier.in_(["UA", "AA"])
    )
    with engine.connect() as connection:
        rows = [tuple(row) for row in connection.execute(query.group_by(table.c.origin).order_by(table.c.origin))]
    return rows, "SELECT origin, sum(distance) FROM nyc WHERE carrier IN ('UA', 'AA') GROUP BY 1 ORDER BY 1"


def ask_through_pgbouncer(server):
    (server.home / "users").write_text('"bi" ""\n')
    (server.home / "pool.ini").write_text(
        f"[databases]\npostgres = host={server.home}\n[pgbouncer]\nunix_socket_dir = {server.home}\nlisten_port = "
        "6432\n"
        f"pool_mode = transaction\nauth_type = trust\nauth_file = {server.home}/users\n"
    )
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    query = "SELECT dest, count(*) FROM nyc WHERE origin = %s GROUP BY 1 ORDER BY 1"
    with subprocess.Popen(
        [program, "-q", server.home / "pool.ini"], user="nobody" if os.geteuid() == 0 else None
    ) as pool:
        try:
            wait_until((server.home / ".s.PGSQL.6432").exists)
            with psycopg.connect(
                host=str(server.home), port=6432, user="bi", dbname="postgres", prepare_threshold=None
            ) as client:
                return client.execute(query, ["LGA"]).fetchall(), query % "'LGA'"
        finally:
            pool.terminate()


def test_a_late_start_is_announced(nyc):
    nyc.connect().run("CREATE ROLE late LOGIN; ALTER ROLE late SET kdeaqp.approximate = on")
    session = nyc.connect(user="late")
    session.run("TABLE kde_synopses")
    assert "takes effect only now" in session.notices[0]


def test_a_product_of_three_columns_is_stored_whole(db):
    query = "SELECT g, sum(a * (1 - b) * (1 + id::bigint)) FROM t GROUP BY g ORDER BY g"
    db.run(db.one("SELECT command FROM kde_advise(%s)", [query]))
    got, exact, served = both_ways(db, query)
    assert served and got == exact
