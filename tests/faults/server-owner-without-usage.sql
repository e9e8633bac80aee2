-- A superuser builds on a table whose owner cannot use the extension's schema, as ANALYZE would.
DROP EXTENSION kdeaqp;
CREATE ROLE owner_without_usage;
CREATE SCHEMA tools;
CREATE EXTENSION kdeaqp SCHEMA tools;
CREATE TABLE sales AS SELECT i % 100 AS amount FROM generate_series(1, 50000) i;
ALTER TABLE sales OWNER TO owner_without_usage;
SELECT rows FROM tools.kde_build('sales', 'amount');
INSERT INTO sales SELECT i % 100 FROM generate_series(1, 10000) i;
SELECT action FROM tools.kde_refresh('sales');
SELECT sum(row_count) = 60000 AS ok FROM tools.kde_synopses;
