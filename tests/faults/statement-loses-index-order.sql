-- With LIMIT, the exact plan still reads just a few rows in the order of an index.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
CREATE INDEX ON f (x);
ANALYZE f;
SELECT FROM kde_approximate(true, 0.05);
BEGIN;
SELECT pg_stat_get_xact_tuples_returned('f'::regclass) + pg_stat_get_xact_tuples_returned('f_x_idx'::regclass) AS before \gset
SELECT x, count(*) FROM f GROUP BY x ORDER BY x LIMIT 3;
SELECT pg_stat_get_xact_tuples_returned('f'::regclass) + pg_stat_get_xact_tuples_returned('f_x_idx'::regclass) AS after \gset
COMMIT;
SELECT :after - :before < 1000;
