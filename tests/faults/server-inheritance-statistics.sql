-- kde_build(tbl) compares an inheritance tree's distinct values with the rows of the whole tree.
CREATE TABLE visits (city text, spent float8);
CREATE TABLE visits_old () INHERITS (visits);
CREATE TABLE visits_new () INHERITS (visits);
INSERT INTO visits_old SELECT 'city ' || i % 40, i % 997 FROM generate_series(1, 25000) i;
INSERT INTO visits_new SELECT 'city ' || i % 40, i % 991 FROM generate_series(1, 25000) i;
ANALYZE visits, visits_old, visits_new;
SELECT columns, group_by FROM kde_build('visits');
SELECT reason, served AS ok FROM kde_explain('SELECT city, avg(spent) FROM visits GROUP BY 1');
