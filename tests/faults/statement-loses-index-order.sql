-- With LIMIT, the exact plan still reads just a few rows in the order of an index.
\ir shared/tables.sql
CREATE INDEX ON f (x);
ANALYZE f;
SELECT FROM kde_approximate(true, 0.05);
BEGIN;
SELECT pg_stat_get_xact_tuples_returned('f'::regclass) + pg_stat_get_xact_tuples_returned('f_x_idx'::regclass) AS before \gset
SELECT x, count(*) FROM f GROUP BY x ORDER BY x LIMIT 3;
SELECT pg_stat_get_xact_tuples_returned('f'::regclass) + pg_stat_get_xact_tuples_returned('f_x_idx'::regclass) AS after \gset
COMMIT;
SELECT :after - :before < 1000;
