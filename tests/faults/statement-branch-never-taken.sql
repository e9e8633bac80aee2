-- A lookup in a branch that is never taken cannot fail the statement.
\ir shared/tables.sql
SELECT FROM kde_approximate(true, 0.05);
SELECT CASE WHEN now() < '2000-01-01' THEN (SELECT count(*) FROM f JOIN d USING (k) WHERE 100 / w > 0) ELSE 0 END = 0;
