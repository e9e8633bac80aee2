-- ROLLUP makes a constant key NULL, as it does any other.
\ir shared/tables.sql
SELECT FROM kde_approximate(true, 0.05);
SELECT count(*) FILTER (WHERE label IS NULL) = 1
FROM (SELECT text 'all' AS label, k, count(*) FROM f GROUP BY ROLLUP (1, 2)) z;
