SELECT rows FROM kde_build('trips', ARRAY['delay', 'fare'], group_by => '{origin}', sample_size => 4096);

-- Every group is there with its exact totals, the one with one row and NULL too.
SELECT origin, n, n = exact_n AND abs(total - exact_total) < 1e-6 AS exact
FROM (SELECT origin, approx_count(*) AS n, approx_sum(fare) AS total FROM trips GROUP BY origin) a,
     LATERAL (SELECT count(*) AS exact_n, sum(fare) AS exact_total FROM trips t WHERE t.origin IS NOT DISTINCT FROM a.origin) e ORDER BY origin;

SELECT agg, truth BETWEEN at_least AND at_most AS bounded, low <= estimate AND estimate <= high AS ordered, abs(estimate / truth - 1) < 0.02 AS close
FROM (SELECT count(*), sum(fare), avg(fare) FROM trips WHERE delay BETWEEN 0 AND 40 AND fare >= 300 AND (origin IN ('a', 'c') OR origin IS NULL)) t,
     LATERAL (VALUES ('count', count), ('sum', sum), ('avg', avg)) v(agg, truth),
     kde_estimate('trips', '{"delay": [0, 40], "fare": [300, null], "origin": ["a", "c", null]}', agg, 'fare');
SELECT kde_drop('trips');

-- Equality is the type's own: 1.0 is 1.00, and a day is 24 hours.
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TABLE kinds AS SELECT i AS x, round(1 + i % 2, i % 3) AS amount, (ARRAY['1 day', '24 hours', '1 hour'])[1 + i % 3]::interval AS span,
    (enum_range(NULL::mood))[1 + i % 2] AS mood, i % 4 = 0 AS flag, (i % 2)::money AS cash FROM generate_series(1, 600) i;
SELECT rows FROM kde_build('kinds', 'x', group_by => '{amount, span, mood, flag, cash}', sample_size => 64);
SELECT amount::int, extract(epoch FROM span)::int AS seconds, approx_count(*) FROM kinds GROUP BY amount, span ORDER BY 1, 2;
SELECT mood, approx_count(*) FROM kinds WHERE NOT flag AND cash >= 0::money GROUP BY mood ORDER BY mood;
DROP TABLE kinds;

-- A heavy tail: 97% zeros, and a few values a thousand times the rest.
CREATE TABLE claims AS SELECT noise(i, 1) AS x, CASE WHEN noise(i, 2) < 0.97 THEN 0 WHEN noise(i, 2) < 0.9997 THEN noise(i, 3) ELSE 1000 * noise(i, 3) END AS paid
FROM generate_series(1, 100000) i;
SELECT rows FROM kde_build('claims', ARRAY['x', 'paid']);
SELECT abs(estimate / truth - 1) < 0.01 AS close, truth BETWEEN low AND high AS covered
FROM kde_estimate('claims', '{"x": [0, 0.5]}', 'sum', 'paid'), (SELECT sum(paid) AS truth FROM claims WHERE x <= 0.5) t;
DROP TABLE claims;
