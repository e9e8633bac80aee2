-- A test that agrees at both ends of an interval may still differ inside it.
\ir shared/tables.sql
SELECT count(*) AS n FROM f WHERE x < 51234 AND y < 33333 \gset
SELECT FROM kde_approximate(true, 0.05);
SELECT CASE WHEN count(*) IN (:n, 0) THEN 'yes' ELSE 'no' END AS listed,
       CASE WHEN count(*) <> :n THEN 'no' ELSE 'yes' END AS unequal,
       CASE WHEN count(*) BETWEEN :n - 1 AND :n + 1 THEN 'yes' ELSE 'no' END AS ranged
FROM f WHERE x < 51234 AND y < 33333 \gset
SELECT (:'listed', :'unequal', :'ranged') = ('yes', 'yes', 'yes');
