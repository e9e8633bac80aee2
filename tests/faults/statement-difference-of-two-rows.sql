-- The errors of any two rows add up in their difference.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
CREATE TEMP VIEW q AS SELECT max(c) FILTER (WHERE k = 0) - max(c) FILTER (WHERE k = 6) AS n
FROM (SELECT k, count(*) AS c FROM f WHERE x > 11234 AND y > 53333 GROUP BY k) z;
SELECT n AS exact FROM q \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT n AS seen FROM q \gset
SELECT abs(:seen - (:exact)) <= 0.05 * abs(:exact);
