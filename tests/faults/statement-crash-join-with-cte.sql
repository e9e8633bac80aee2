-- The large table may be joined with a CTE, when a second synopsis has to be tried.
\ir shared/tables.sql
SELECT FROM kde_build('f', '{x}'::text[], group_by => '{k}');
SELECT FROM kde_approximate(true, 0.05);
WITH c AS MATERIALIZED (SELECT * FROM d)
SELECT count(m) = 8 FROM (SELECT w, max(x) AS m FROM f JOIN c USING (k) WHERE x < 51234 GROUP BY 1) z;
