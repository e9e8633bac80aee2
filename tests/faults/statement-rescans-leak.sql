-- Memory does not grow with the rescans of a served join.
\ir shared/tables.sql
SELECT FROM kde_approximate(true, 0.05);
BEGIN;
DECLARE c CURSOR FOR SELECT sum((SELECT count(*) FROM f JOIN d USING (k) WHERE d.k <= g % 8)) FROM generate_series(1, 3000) g;
FETCH 1 FROM c;
SELECT sum(total_bytes) AS bytes FROM pg_backend_memory_contexts \gset
COMMIT;
SELECT :bytes < 30e6;
