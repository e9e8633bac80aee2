SELECT rows FROM kde_build('trips', ARRAY['delay', 'fare', 'departed'], group_by => '{origin}', sample_size => 65536);
CREATE VIEW late AS SELECT * FROM trips WHERE delay > 30;

-- The synopsis holds every row, so each form must agree with the plain aggregate.
CREATE FUNCTION agrees(query text) RETURNS bool LANGUAGE plpgsql SET client_min_messages = error AS $$
DECLARE
    same bool;
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT q::text FROM (%s) q ORDER BY 1) = ARRAY(SELECT q::text FROM (%s) q ORDER BY 1)', query, replace(query, 'approx_', '')) INTO same;
    RETURN same;
END $$;
SELECT uses_synopsis(query) AS served, agrees(query), query FROM (VALUES
    ('SELECT approx_count(*) FROM late WHERE 500 > fare'),
    ('SELECT approx_sum(delay) FROM trips WHERE delay IN (1, 5, NULL) OR delay BETWEEN 90 AND 95.5'),
    ('SELECT approx_count(*) FROM trips WHERE departed >= now() - interval ''100 years'''),
    ('SELECT approx_count(*) FILTER (WHERE origin = ''a''), approx_count(origin) FROM trips'),
    ('SELECT date_trunc(''month'', departed), approx_count(*) FROM trips GROUP BY 1'),
    ('SELECT width_bucket(fare, 0, 1000, 4), origin, approx_sum(delay) FROM trips GROUP BY 1, 2'),
    ('SELECT origin FROM trips GROUP BY 1 HAVING approx_count(*) > 7000 ORDER BY 1 LIMIT 2'),
    ('SELECT n, s FROM generate_series(1, 3) n, LATERAL (SELECT approx_sum(delay) s FROM trips WHERE delay < n) l'),
    ('SELECT approx_count(*) FROM trips WHERE delay < (SELECT 7)'),
    ('SELECT approx_count(*) FROM trips WHERE delay < fare'),
    ('SELECT approx_count(*) FROM trips WHERE delay < random() * 0'),
    ('SELECT approx_count(*) FROM trips WHERE origin LIKE ''r%'''),
    ('SELECT approx_count(*) FROM trips WHERE origin = ''a'' COLLATE "C"'),
    ('SELECT approx_count(*) FROM trips a JOIN trips b USING (id)'),
    ('SELECT approx_count(DISTINCT delay) FROM trips'),
    ('SELECT approx_count(*) FROM trips GROUP BY ROLLUP (origin)'),
    ('SELECT approx_sum(delay) OVER (ORDER BY id) FROM trips WHERE id < 9'),
    ('SELECT approx_count(*) FROM trips TABLESAMPLE SYSTEM (10) REPEATABLE (1)')) q(query);

SELECT approx_count(*) = count(*) AS exact, max(delay) FROM trips WHERE delay = 0;
SELECT (SELECT approx_quantile(fare, ARRAY[0, 0.3, 0.999, 1, NULL])::numeric(10, 5)[] FROM trips WHERE origin = 'b') =
       (SELECT (percentile_cont(ARRAY[0, 0.3, 0.999, 1, NULL]) WITHIN GROUP (ORDER BY fare))::numeric(10, 5)[] FROM trips WHERE origin = 'b') AS numbers,
       (SELECT approx_quantile(departed, 0.4) FROM trips) = (SELECT percentile_disc(0.4) WITHIN GROUP (ORDER BY departed) FROM trips) AS times;
SET work_mem = '64kB';
SELECT approx_quantile(id, 0.25) AS spilled, percentile_cont(0.25) WITHIN GROUP (ORDER BY id) FROM trips;
RESET work_mem;

BEGIN;
DECLARE groups SCROLL CURSOR FOR SELECT origin, approx_count(*) > 0 AS present FROM trips GROUP BY origin ORDER BY origin;
FETCH 2 FROM groups;
FETCH BACKWARD 1 FROM groups;
COMMIT;
DROP VIEW late;
SELECT kde_drop('trips');
