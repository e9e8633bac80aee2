-- The errors of any two rows add up in their difference.
\ir shared/tables.sql
CREATE TEMP VIEW q AS SELECT max(c) FILTER (WHERE k = 0) - max(c) FILTER (WHERE k = 6) AS n
FROM (SELECT k, count(*) AS c FROM f WHERE x > 11234 AND y > 53333 GROUP BY k) z;
SELECT n AS exact FROM q \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT n AS seen FROM q \gset
SELECT abs(:seen - (:exact)) <= 0.05 * abs(:exact);
