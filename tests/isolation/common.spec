# The start of every spec. test_isolation.py joins them, and holds the output to this: no step fails, each check
# agrees with the table, one named "served" is served, and one named "exact" is not.

setup
{
    CREATE TABLE t AS SELECT i AS id, i % 5 AS g, i % 97 AS v, i % 7 AS w FROM generate_series(1, 3000) i;
    CREATE FUNCTION exact_totals() RETURNS text STABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN (SELECT ROW(count(*), sum(v))::text FROM t WHERE g < 3); END $$;
}

teardown
{
    DROP TABLE t;
    DROP FUNCTION exact_totals;
}

session writer
step write
{
    BEGIN;
    INSERT INTO t SELECT -i, i % 5, i, 0 FROM generate_series(1, 20) i;
    UPDATE t SET v = v + 1, g = 1 WHERE id % 100 = 0;
    DELETE FROM t WHERE id % 150 = 1;
}
step write_commits { COMMIT; }

session reader
setup { LOAD 'kdeaqp'; SET kdeaqp.approximate = on; SET kdeaqp.max_error = 0; SET kdeaqp.report = notice; }
step snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1; }
step served { SELECT ROW(count(*), sum(v))::text = exact_totals() AS agrees FROM t WHERE g < 3; }
step exact { SELECT ROW(count(*), sum(v))::text = exact_totals() AS agrees FROM t WHERE g < 3; }
step snapshot_ends { COMMIT; }

session owner
step built { SELECT rows FROM kde_build('t', 'v', group_by => ARRAY['g'], sample_size => 64); }
step build { BEGIN; SELECT rows FROM kde_build('t', 'v', group_by => ARRAY['g'], sample_size => 64); }
step build_wider { BEGIN; SELECT rows FROM kde_build('t', 'w', sample_size => 64); }
step fold { BEGIN; SELECT action FROM kde_refresh('t', 0); }
step commits { COMMIT; }
step rolls_back { ROLLBACK; }
step maintained { CALL kde_maintain(); }

session admin
step written { UPDATE t SET v = v + 2 WHERE id % 200 = 3; }
step disable { BEGIN; ALTER TABLE t DISABLE TRIGGER ALL; DELETE FROM t WHERE id < 9; ALTER TABLE t ENABLE TRIGGER ALL; }
step truncate { BEGIN; TRUNCATE t; INSERT INTO t SELECT i, 1, 5, 0 FROM generate_series(1, 3000) i; }
step rewrite { BEGIN; ALTER TABLE t ADD extra float8 DEFAULT random(); }
step drop_column { BEGIN; ALTER TABLE t DROP w; }
step ddl_commits { COMMIT; }
step vacuum { VACUUM t, kdeaqp_catalog.changes; }
