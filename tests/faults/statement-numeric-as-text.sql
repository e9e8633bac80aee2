-- A numeric is not taken for an equal one that has other places.
SET client_min_messages = warning;
CREATE TEMP TABLE m AS SELECT CASE WHEN g % 2 = 0 THEN g % 100 ELSE g % 100 + 0.25 END AS n FROM generate_series(1, 100000) g;
ANALYZE m;
SELECT FROM kde_build('m', 'n');
SELECT FROM kde_approximate(true, 0.05);
SELECT count(*) = 1000 FROM m WHERE n::text = '8';
