CREATE TABLE shapes AS
SELECT CASE WHEN i % 5 = 0 THEN 30 ELSE 100 * (noise(i, 1) + noise(i, 2)) END AS "<b>&x", date '2020-01-01' + i % 366 AS day, 5 AS constant
FROM generate_series(1, 20000) i;
SELECT rows FROM kde_build('shapes', ARRAY['<b>&x', 'day', 'constant'], sample_size => 4096);

SELECT col, count(*), round((sum(density) * (max(x) - min(x)) / 99)::numeric, 6) AS area
FROM unnest(ARRAY['<b>&x', 'day', 'constant']) col, kde_density('shapes', col, 100) GROUP BY col ORDER BY col;
SELECT abs(x - 30) < 2 AS peak_is_the_spike FROM kde_density('shapes', '<b>&x', 100) ORDER BY density DESC LIMIT 1;

-- The bars depend on the last digits of the bandwidth, so only the words and the axis are shown.
SELECT line FROM unnest(ARRAY['<b>&x', 'day']) col, kde_plot('shapes', col, 60, 4) line WHERE line ~ '[0-9a-z+]';
SELECT svg LIKE '<svg %</svg>' AS whole, svg LIKE '%&lt;b&gt;&amp;x%' AND svg NOT LIKE '%<b>%' AS escaped
FROM (VALUES (kde_svg('shapes', '<b>&x')), (kde_svg('shapes', ARRAY['day', '<b>&x']))) v(svg);
SELECT columns, ranges, median_error < 0.01 AS accurate, coverage >= 0.9 AS covered, bounds_broken FROM kde_check('shapes');
DROP TABLE shapes;

-- Every object of the extension has a comment.
SELECT pg_describe_object(classid, objid, 0) AS without_comment FROM pg_depend d JOIN pg_extension e ON e.oid = refobjid
WHERE extname = 'kdeaqp' AND deptype = 'e' AND classid <> 'pg_type'::regclass AND obj_description(objid, classid::regclass::text) IS NULL;
