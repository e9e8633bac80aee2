CREATE EXTENSION kdeaqp;
\echo
\echo '== SELECT kde_build(''flights'', ''delay''), and a joint synopsis by origin'
SELECT rows, points, method, bytes FROM kde_build('flights', 'delay')
UNION ALL
SELECT rows, points, method, bytes FROM kde_build('flights', ARRAY['distance', 'delay', 'departed'], group_by => '{origin}');

-- Times the second run, when the synopsis or the table is cached.
CREATE FUNCTION timed(query text, OUT answer float8, OUT ms numeric) LANGUAGE plpgsql AS $$
DECLARE
    started timestamptz;
BEGIN
    EXECUTE query;
    started := clock_timestamp();
    EXECUTE query INTO answer;
    ms := round(1000 * extract(epoch FROM clock_timestamp() - started), 2);
END $$;

\echo '== approx_count, approx_sum and approx_avg beside the exact answers (times include planning)'
SELECT call, title AS "where", round(a.answer::numeric, 2) AS approximate, round(e.answer::numeric, 2) AS exact,
       to_char(100 * abs(a.answer / e.answer - 1), '0.000%') AS error, a.ms AS "ms", e.ms AS "exact ms"
FROM (VALUES ('delay 0..15', 'delay BETWEEN 0 AND 15'),
             ('three columns', 'delay > 10 AND distance BETWEEN 300 AND 800 AND departed >= ''2001-03-01''')) w(title, condition),
     unnest(ARRAY['count(*)', 'sum(delay)', 'avg(delay)']) call,
     timed(format('SELECT approx_%s FROM flights WHERE %s', call, condition)) a,
     timed(format('SELECT %s FROM flights WHERE %s', call, condition)) e
ORDER BY title;

\echo '== Average delay of flights of 300 to 800 miles at the busiest airports, with 95% intervals'
SELECT origin, round(estimate::numeric, 2) AS estimate, round(low::numeric, 2) AS low, round(high::numeric, 2) AS high,
       (SELECT round(avg(delay), 2) FROM flights f WHERE f.origin = busiest.origin AND distance BETWEEN 300 AND 800) AS exact
FROM (SELECT origin FROM flights GROUP BY origin ORDER BY approx_count(*) DESC LIMIT 5) busiest,
     kde_estimate('flights', jsonb_build_object('origin', origin, 'distance', '[300, 800]'::jsonb), 'avg', 'delay');

\echo '== Unchanged SQL, after SELECT kde_approximate(true)'
SELECT kde_approximate(true) \gset
EXPLAIN (ANALYZE, COSTS off, TIMING off) SELECT count(*) FROM flights WHERE distance > 1000 AND delay > 30;

\pset tuples_only on
SELECT kde_plot('flights', 'delay', height => 8);
