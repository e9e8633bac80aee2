-- A table f with a synopsis that must estimate, and a small table d to join it with.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
