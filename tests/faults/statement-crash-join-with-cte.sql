-- The large table may be joined with a CTE, when a second synopsis has to be tried.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
SELECT FROM kde_build('f', '{x}'::text[], group_by => '{k}');
SELECT FROM kde_approximate(true, 0.05);
WITH c AS MATERIALIZED (SELECT * FROM d)
SELECT count(m) = 8 FROM (SELECT w, max(x) AS m FROM f JOIN c USING (k) WHERE x < 51234 GROUP BY 1) z;
