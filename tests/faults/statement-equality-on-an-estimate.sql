-- A test that agrees at both ends of an interval may still differ inside it.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
SELECT count(*) AS n FROM f WHERE x < 51234 AND y < 33333 \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT CASE WHEN count(*) IN (:n, 0) THEN 'yes' ELSE 'no' END AS listed,
       CASE WHEN count(*) <> :n THEN 'no' ELSE 'yes' END AS unequal,
       CASE WHEN count(*) BETWEEN :n - 1 AND :n + 1 THEN 'yes' ELSE 'no' END AS ranged
FROM f WHERE x < 51234 AND y < 33333 \gset
SELECT (:'listed', :'unequal', :'ranged') = ('yes', 'yes', 'yes');
