-- A key may read no column, and be known only when the plan runs.
\ir shared/tables.sql
SELECT FROM kde_approximate(true, 0.05);
SELECT current_date AS as_of, count(*) AS n FROM f GROUP BY 1 \gset
SELECT :n = 100000;
