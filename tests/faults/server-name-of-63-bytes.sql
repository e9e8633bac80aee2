-- An expression that starts with a column name of 63 bytes is not cut down to that name.
SELECT repeat('c', 63) AS name \gset
CREATE TABLE long_named AS SELECT i % 100 AS :name FROM generate_series(1, 50000) i;
SELECT rows FROM kde_build('long_named', :'name' || '*2');
SELECT total, abs(total - 4950000) < 49500 AS ok FROM approx_sum('long_named', :'name' || '*2', 0, 1000) total;
