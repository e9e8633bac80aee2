"""make soak. Every rebuild sees the same rows, so a reader knows the right answer, served or scanned."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from cluster import running

CALLS = 1_000_000
READER = """\\set low random(0, 40)
SELECT 1 / (approx_count(a, :low, :low + 9) = 600 AND approx_count(*) FILTER (WHERE g = 1) = 1000)::int FROM t
"""
# Rows are appended in a group of their own, outside the readers' ranges.
APPEND = "INSERT INTO t (id, a, g) SELECT i, 100, 9 FROM generate_series(1, 5) i"
STATEMENT = """SELECT name, a / 10, sum(count(*)) OVER (PARTITION BY name), max(a) FROM t JOIN names USING (g)
    WHERE a < 50 GROUP BY ROLLUP (1, 2) ORDER BY 1, 2"""
CHURN = [
    "SELECT kde_build('t', ARRAY['a', 'id'], group_by => '{g}', sample_size => 1024)",
    "ALTER TABLE t ADD extra int; ALTER TABLE t RENAME id TO was; ALTER TABLE t RENAME was TO id",
    "ALTER TABLE t DROP extra; SELECT kde_refresh('t')",
    APPEND,
    "CALL kde_maintain()",
    APPEND,
    "VACUUM FULL t",
    "DELETE FROM t WHERE g = 9; SELECT kde_refresh('t')",
    "SELECT kde_drop('t')",
]


def test_soak():
    with running() as server, ThreadPoolExecutor() as pool:
        writer, watched = server.connect(), server.connect()
        writer.run(
            "CREATE EXTENSION kdeaqp; CREATE TABLE t AS SELECT i AS id, i % 50 AS a, i % 3 AS g "
            "FROM generate_series(1, 3000) i"
        )
        writer.run("CREATE TABLE names AS SELECT g, 'n' || g AS name FROM generate_series(0, 2) g")
        exact = watched.run(STATEMENT)
        watched.run("SELECT kde_approximate(true, 0)")
        readers = pool.submit(
            server.tool, "pgbench", "-n", "-M", "prepared", "-c", 2, "-t", CALLS // 2, "-f", "-", stdin=READER
        )
        memory = []
        for statement in itertools.islice(itertools.cycle(CHURN), 6000):
            if readers.done():
                break
            writer.run(statement)
            if "kde_drop" not in statement:
                assert (
                    watched.one(
                        "SELECT sum(approx_count('t', 'a', n % 9, n % 9)) FROM generate_series(1, 200) n, pg_sleep(0.1)"
                    )
                    == 12000
                )
                assert watched.run(STATEMENT) == exact
                memory.append(watched.status("RssAnon"))
        assert f"processed: {CALLS}/{CALLS}" in readers.result()
        settled = max(memory[: len(memory) // 4])
        print(f"\n{len(memory)} changes; a reader's memory went from {settled} kB to {memory[-1]} kB")
        watched.run(CHURN[0])
        assert watched.one("SELECT served FROM kde_stats") > len(memory) / 4
        assert len(memory) > 100 and memory[-1] <= settled + 256
