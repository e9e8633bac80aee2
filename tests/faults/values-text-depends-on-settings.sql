-- digest::text follows bytea_output, whatever that was during the build.
CREATE TABLE blobs AS SELECT CASE WHEN i % 2 = 0 THEN 'abc' ELSE 'xyz' END::bytea AS digest FROM generate_series(1, 40000) i;
ANALYZE blobs;
SET bytea_output = hex;
\set ON_ERROR_STOP off
SELECT rows FROM kde_build('blobs', '{}', group_by => ARRAY['digest::text']);
\set ON_ERROR_STOP on
SET bytea_output = escape;
SELECT kde_approximate(true, 0.05);
SELECT count(*) AS found FROM blobs WHERE digest::text = 'abc' \gset
SELECT :found, :found = 20000 AS ok;
