-- A serializable transaction reads, and so locks, the table of a subquery too.
\ir shared/tables.sql
CREATE TABLE inner_table AS SELECT g % 8 AS k FROM generate_series(1, 100000) g;
ANALYZE inner_table;
SELECT FROM kde_build('inner_table', '{}'::text[], group_by => '{k}');
SELECT FROM kde_approximate(true, 0.05);
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT count(*) AS n FROM f JOIN (SELECT k, count(*) AS c FROM inner_table GROUP BY k) z USING (k) WHERE c > 0 \gset
SELECT count(*) AS locks FROM pg_locks
WHERE mode = 'SIReadLock' AND relation = 'inner_table'::regclass AND pid = pg_backend_pid() \gset
COMMIT;
DROP TABLE inner_table;
SELECT :locks > 0;
