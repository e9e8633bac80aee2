CREATE TABLE points AS SELECT i, noise(i, 1) + noise(i, 2) AS x, noise(i, 2) + noise(i, 3) ^ 2 AS y FROM generate_series(1, 300) i;

-- The formulas of docs/bandwidth.md, written out in SQL.
SELECT abs(kde_bandwidth(array_agg(x), 'normal') / (stddev(x) * (4 / 900.0) ^ 0.2) - 1) < 1e-12 AS normal_reference FROM points;
SELECT abs(kde_lscv_score((SELECT array_agg(ARRAY[x, y]) FROM points), '{{0.04, 0}, {0, 0.01}}') /
           ((2 * sum(exp(-q / 4) / (4 * pi()) - exp(-q / 2) / pi()) / 90000 + 1 / (1200 * pi())) / 0.02) - 1) < 1e-4 AS score
FROM (SELECT (a.x - b.x) ^ 2 / 0.04 + (a.y - b.y) ^ 2 / 0.01 AS q FROM points a JOIN points b ON a.i < b.i) pairs;

-- Each family of matrices holds the one before, so its optimum is no worse.
SELECT full_h <= scalar_h AND full_h <= diagonal_h AND scalar_h <= normal_h AS ordered
FROM (SELECT array_agg(ARRAY[x, y]) AS data FROM points) d,
     kde_lscv_score(data, kde_bandwidth_matrix(data, 'normal')) normal_h, kde_lscv_score(data, kde_bandwidth_matrix(data, 'lscv_scalar')) scalar_h,
     kde_lscv_score(data, kde_bandwidth_matrix(data, 'lscv_diagonal')) diagonal_h, kde_lscv_score(data, kde_bandwidth_matrix(data)) full_h;

-- The textbook estimator keeps fractional bounds: 0.682689 of a kernel lies within one deviation.
CREATE TABLE one AS SELECT 10 AS a, 20 AS b;
SELECT rows, method, bandwidth FROM kde_build('one', 'a', calibrate => false, bandwidth => '{0.25}');
SELECT round(estimate::numeric, 6), at_least FROM kde_estimate('one', '{"a": [9.5, 10.5]}');
-- A quadrant at correlation 1/2 holds a third.
SELECT rows FROM kde_build('one', ARRAY['a', 'b'], calibrate => false, bandwidth => '{{4, 1}, {1, 1}}');
SELECT round(estimate::numeric, 6) FROM kde_estimate('one', '{"a": [10, null], "b": [20, null]}');

CREATE TABLE flat AS SELECT x, 2 * x AS twice, 1 AS constant, i % 3 AS tied FROM points;
SELECT rows FROM kde_build('flat', ARRAY['x', 'twice', 'constant'], 'lscv_full', calibrate => false);
SELECT rows FROM kde_build('flat', ARRAY['x', 'tied'], 'lscv_diagonal');

SELECT kde_bandwidth('{1}');
SELECT kde_bandwidth('{2, 2, 2}');
SELECT kde_bandwidth('{1, NULL, 2}');
SELECT kde_bandwidth('{1, NaN, 2}');
SELECT kde_bandwidth('{{1, 2}, {3, 5}}');
SELECT kde_bandwidth_matrix('{{1, 2}, {2, 4}, {4, 8}}');
SELECT kde_lscv_score('{1, 2, 3}', '{-1}');
SELECT name FROM kde_backends();
DROP TABLE points, one, flat;
