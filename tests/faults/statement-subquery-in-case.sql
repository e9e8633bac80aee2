-- A subquery runs only for the rows that its CASE lets through.
\ir shared/tables.sql
SELECT FROM kde_approximate(true, 0.05);
SELECT sum(CASE WHEN k > 0 THEN (SELECT 100 / d.k FROM d WHERE d.k = f.k) END) = 3225000 FROM f;
