-- The exact plan shares no subquery with the plan that was given up.
\ir shared/tables.sql
CREATE TEMP VIEW q AS SELECT count(*) AS n FROM f
JOIN (SELECT DISTINCT k FROM d WHERE w > (SELECT avg(w) FROM d)) big USING (k)
WHERE x BETWEEN 5 AND 900 AND y BETWEEN 11 AND 3000;
SELECT n AS exact FROM q \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT n AS seen FROM q \gset
SELECT abs(:seen - :exact) <= 0.05 * :exact;
