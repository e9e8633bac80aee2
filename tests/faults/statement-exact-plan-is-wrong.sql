-- The exact plan shares no subquery with the plan that was given up.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
CREATE TEMP VIEW q AS SELECT count(*) AS n FROM f
JOIN (SELECT DISTINCT k FROM d WHERE w > (SELECT avg(w) FROM d)) big USING (k)
WHERE x BETWEEN 5 AND 900 AND y BETWEEN 11 AND 3000;
SELECT n AS exact FROM q \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT n AS seen FROM q \gset
SELECT abs(:seen - :exact) <= 0.05 * :exact;
