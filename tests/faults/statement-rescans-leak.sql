-- Memory does not grow with the rescans of a served join.
SET client_min_messages = warning;
CREATE TEMP TABLE f AS SELECT g % 8 AS k, (g::bigint * 7919 % 100003)::int AS x, (g::bigint * g % 99991)::int AS y
FROM generate_series(1, 100000) g;
CREATE TEMP TABLE d AS SELECT g AS k, g * 10 AS w FROM generate_series(0, 7) g;
ANALYZE f, d;
SELECT FROM kde_build('f', '{x,y}'::text[], group_by => '{k}');
SELECT FROM kde_approximate(true, 0.05);
BEGIN;
DECLARE c CURSOR FOR SELECT sum((SELECT count(*) FROM f JOIN d USING (k) WHERE d.k <= g % 8)) FROM generate_series(1, 3000) g;
FETCH 1 FROM c;
SELECT sum(total_bytes) AS bytes FROM pg_backend_memory_contexts \gset
COMMIT;
SELECT :bytes < 30e6;
