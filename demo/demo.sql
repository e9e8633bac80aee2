SET client_min_messages = warning;
SELECT kde_approximate(true) \gset
\echo
\echo '== 1,000 flights of a new day are inserted, and are in the next answer'
INSERT INTO nyc (scheduled, carrier, origin, dest, distance)
SELECT '2014-01-01 12:00', carrier, origin, dest, distance FROM nyc LIMIT 1000;
\set latest 'SELECT scheduled::date AS day, count(*) FROM nyc WHERE scheduled >= ''2013-12-30'' GROUP BY 1 ORDER BY 1'
:latest;
EXPLAIN (ANALYZE, COSTS off, TIMING off) :latest;

\echo '== Error bars, between two arbitrary minutes'
SELECT origin, round(approx_avg(dep_delay)::numeric, 2) AS delay, round(approx_avg_error(dep_delay)::numeric, 2) AS "+-"
FROM nyc WHERE scheduled BETWEEN '2013-05-03 07:13' AND '2013-07-19 16:41' GROUP BY 1 ORDER BY 1;

\echo '== SELECT kde_build(''nyc'', ''air_time''), and approx_count(air_time, 60, 120) beside the exact count'
SELECT kde_approximate(false), kde_build('nyc', 'air_time') \gset
SELECT approx_count(air_time, 60, 120), (SELECT count(*) FROM nyc WHERE air_time BETWEEN 60 AND 120) AS exact FROM nyc;
\pset tuples_only on
SELECT kde_plot('nyc', 'air_time', height => 8);
