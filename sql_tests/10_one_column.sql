-- The first query of a connection is served, with no preload.
SELECT rows, points, method FROM kde_build('trips', 'Delay');
\c
SELECT uses_synopsis('SELECT approx_count(delay, 0, 15) FROM trips');
SELECT approx_count(delay, 0, 15), approx_sum(delay, 0, 15), round(approx_avg(delay, 0, 15)::numeric, 6) AS approx_avg FROM trips
UNION ALL
SELECT count(*), sum(delay), round(avg(delay), 6) FROM trips WHERE delay BETWEEN 0 AND 15;

-- Every way of naming the column, and of typing the bounds.
SELECT approx_count('trips', 'delay', 0, 15), approx_count('trips.delay', 0, 15), approx_count('public.trips."delay"', 0, 15),
       approx_count('DELAY', -0.5, 15.9), approx_count('delay', '0', '15'), approx_count('delay', 0::bigint, 15::float8);

-- A reversed range or a NULL bound matches nothing.
SELECT approx_count(delay, 15, 0), approx_sum(delay, 15, 0), approx_avg(delay, NULL, 15), approx_count(delay, 0.2, 0.7) FROM trips;
SELECT * FROM kde_estimate('trips', '{"delay": [15, 0]}', 'sum', 'delay');

SELECT rows FROM kde_build('trips', 'departed', sample_size => 4096);
SELECT abs(approx_count('trips', 'departed', '2024-02-01', '2024-02-10') - count(*)) <= 2 AS literal,
       abs(approx_count('trips.departed', date '2024-02-01', date '2024-02-10') - count(*)) <= 2 AS typed
FROM trips WHERE departed BETWEEN '2024-02-01' AND '2024-02-10';

-- Without a synopsis the aggregates scan, and the functions refuse.
SELECT approx_sum(fare, 100, 200) = (SELECT sum(fare)::float8 FROM trips WHERE fare BETWEEN 100 AND 200) AS exact FROM trips;
SELECT approx_sum('trips', 'fare', 100, 200);

-- Building again replaces.
SELECT points, method FROM kde_build('trips', 'delay', 'normal', 512);
SELECT table_name, columns, method, row_count, sample_size, stale_fraction FROM kde_synopses ORDER BY columns;
SELECT kde_drop('trips', 'delay'), kde_drop('trips');
SELECT count(*) FROM kde_synopses;
