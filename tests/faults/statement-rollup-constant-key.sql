-- ROLLUP makes a constant key NULL, as it does any other.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
SELECT FROM kde_approximate(true, 0.05);
SELECT count(*) FILTER (WHERE label IS NULL) = 1
FROM (SELECT text 'all' AS label, k, count(*) FROM f GROUP BY ROLLUP (1, 2)) z;
