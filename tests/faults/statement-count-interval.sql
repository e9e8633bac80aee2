-- No row has a = -1 and b >= 0, so the interval of that count must hold 0.
CREATE TABLE twins AS SELECT i % 150 g, CASE WHEN i % 13 > 0 THEN abs(sin(i)) ELSE -1 END a, CASE WHEN i % 13 > 0 THEN abs(sin(i * 1.7)) ELSE -1 END b
FROM generate_series(1, 200000) i;
SELECT FROM kde_build('twins', ARRAY['a', 'b'], group_by => '{g}', seed => 7);
SELECT low = 0 FROM kde_estimate('twins', '{"a": [-1, -1], "b": [0, 1]}');
