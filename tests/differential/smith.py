"""Runs sqlsmith's random statements exactly and approximately, and exits 1 on a crash or an internal error of ours.

Needs psycopg, sqlsmith, and a throwaway server that the PG* variables name. The statements call whatever functions
they find, so they run as a role with no privileges, and read-only. Few of them aggregate, so each query is also wrapped
in one that does.
"""

import argparse
import itertools
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import differ
import psycopg

DATABASE = ROLE = "kdeaqp_smith"
MODEL = "kdeaqp_smith_model"
BATCH = 500
# Small, since sqlsmith joins with no thought of the cost. One synopsis holds every row, and the others estimate.
TABLES = differ.SETUP.format(seed=0.5).replace("100000", "1500")
BUILDS = """
SELECT kde_build('fact', ARRAY['i', 'n', 'f', 'd', 't'], group_by => '{k, s, e}', sample_size => 128);
SELECT kde_build('dim_k', 'w', group_by => '{k, region}'), kde_build('dim_s', '{}', group_by => '{s, label}')"""
# sqlsmith learns the schema from a copy of the database. That hides what would make most statements invalid, or
# never served: private tables, volatile functions, and the polymorphic range types, which it does not know.
UNKNOWN_TYPES = "ARRAY(SELECT oid FROM pg_type WHERE typname ~ '^any.*range$|^anycompatible|multirange')"
HIDING = f"""
REVOKE ALL ON kde_catalog, kde_synopses, kde_stats, kdeaqp_catalog.dumped FROM PUBLIC;
UPDATE pg_proc SET proretset = true WHERE provolatile = 'v' OR (proargtypes::oid[] || prorettype) && {UNKNOWN_TYPES};
DELETE FROM pg_operator WHERE ARRAY[oprleft, oprright, oprresult] && {UNKNOWN_TYPES}"""
WRAPPERS = [
    "SELECT count(*) FROM ({}) x",
    "SELECT a, count(*) FROM ({}) x (a) GROUP BY 1",
    "SELECT DISTINCT a FROM ({}) x (a)",
    "SELECT count(a), approx_count(*) FROM ({}) x (a)",
]
OUR_FILES = {path.name for path in (Path(__file__).parents[2] / "src").rglob("*.c")}
INTERNAL_ERROR = "XX000"


def load() -> None:
    with psycopg.connect(autocommit=True) as connection:
        for database in (DATABASE, MODEL):
            connection.execute(f"DROP DATABASE IF EXISTS {database} (FORCE)")
        connection.execute(f"DROP ROLE IF EXISTS {ROLE}; CREATE ROLE {ROLE} LOGIN")
        for database, last_step in ((DATABASE, BUILDS), (MODEL, f"RESET ROLE; {HIDING}")):
            connection.execute(f"CREATE DATABASE {database} OWNER {ROLE}")
            with psycopg.connect(dbname=database, autocommit=True) as inside:
                for step in (f"CREATE EXTENSION kdeaqp; SET ROLE {ROLE}", TABLES, last_step):
                    inside.execute(step)


def connect() -> psycopg.Connection:
    connection = psycopg.connect(dbname=DATABASE, user=ROLE, autocommit=True, prepare_threshold=None)
    connection.execute("SELECT kde_approximate(false, 0.5); SET kdeaqp.report = notice; SET jit = off")
    connection.read_only = True  # even a write that is rolled back would keep the synopses from serving
    return connection


def generated(seed: int) -> Iterator[str]:
    """Endless, and the same for a seed."""
    wrappers = itertools.cycle(WRAPPERS)
    for batch in itertools.count():
        options = [f"--seed={1000 * seed + batch}", f"--max-queries={BATCH}", f"--target=dbname={MODEL} user={ROLE}"]
        done = subprocess.run(
            ["sqlsmith", "--dry-run", "--exclude-catalog", *options], capture_output=True, text=True, check=True
        )
        for sql in filter(None, map(str.strip, done.stdout.split(";\n"))):
            yield sql
            if sql.lower().startswith(("select", "with")):
                yield next(wrappers).format(re.sub(r"\s+limit \d+$", "", sql))


def run(connection: psycopg.Connection, sql: str, approximate: bool) -> psycopg.Error | None:
    try:
        with connection.transaction(force_rollback=True):
            connection.execute(f"SET LOCAL kdeaqp.approximate = {approximate}; SET LOCAL statement_timeout = 200")
            connection.execute(sql.encode())
    except psycopg.Error as error:
        return error
    return None


def find_fault(connection: psycopg.Connection, sql: str) -> tuple[str, str] | None:
    """PostgreSQL has internal errors of its own. Those come with approximation off too, and from its own files."""
    error = run(connection, sql, approximate=True)
    if connection.broken:
        return "crashes", ""
    if error is None or error.sqlstate != INTERNAL_ERROR:
        return None
    exact_error = run(connection, sql, approximate=False)
    if exact_error is not None and exact_error.sqlstate == INTERNAL_ERROR and error.diag.source_file not in OUR_FILES:
        return None
    return "internal errors", f"{error.diag.source_file}: {error.diag.message_primary}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--queries", type=int, default=10000)
    parser.add_argument("--seconds", type=float, help="run for so long, however many statements that takes")
    options = parser.parse_args()
    deadline = time.monotonic() + (options.seconds or float("inf"))
    totals: Counter[str] = Counter()

    def count_served(notice: psycopg.errors.Diagnostic) -> None:
        totals["served"] += (notice.message_primary or "").startswith("kdeaqp: served")

    load()
    connection = connect()
    connection.add_notice_handler(count_served)
    for sql in itertools.islice(generated(options.seed), None if options.seconds else options.queries):
        totals["statements"] += 1
        if fault := find_fault(connection, sql):
            totals[fault[0]] += 1
            print(f"-- #{totals['statements']} {fault[0]} {fault[1]}\n{sql};", flush=True)
        if connection.broken:
            differ.wait_for_recovery()
            load()
            connection = connect()
            connection.add_notice_handler(count_served)
        if time.monotonic() > deadline:
            break
    print(", ".join(f"{totals[what]} {what}" for what in ("statements", "served", "internal errors", "crashes")))
    return int(totals["internal errors"] + totals["crashes"] > 0 or totals["served"] == 0)


if __name__ == "__main__":
    sys.exit(main())
