-- A statement that is given up has not scanned the table before its exact plan does.
CREATE TABLE bi_top AS SELECT timestamptz '2013-01-01' + (hashint4(i) & 524287) * interval '1 min' AS ts,
  'c' || (hashint4(-i) & 15) AS c FROM generate_series(1, 200000) i;
ANALYZE bi_top;
SELECT rows FROM kde_build('bi_top', '{ts}'::text[], group_by => '{c}');
SET max_parallel_workers_per_gather = 0;
SELECT kde_approximate(true, max_error => 0.02);
BEGIN;
SELECT pg_stat_get_xact_numscans('bi_top'::regclass) AS before \gset
SELECT DATE_TRUNC('MONTH', ts) AS ts, c, COUNT(*) AS count FROM bi_top
JOIN (SELECT c AS c__, COUNT(*) AS m FROM bi_top WHERE ts >= '2013-06-19 09:41:27' AND ts < '2013-09-17 09:41:27'
      GROUP BY c ORDER BY m DESC LIMIT 2) s ON c = c__
WHERE ts >= '2013-06-19 09:41:27' AND ts < '2013-09-17 09:41:27' GROUP BY 1, 2 ORDER BY count DESC LIMIT 10000;
SELECT pg_stat_get_xact_numscans('bi_top'::regclass) - :before AS scans \gset
COMMIT;
SELECT :scans <= 2;
