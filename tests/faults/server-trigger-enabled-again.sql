-- After DISABLE and ENABLE TRIGGER ALL, a restore as a replica still files its rows, and leaves none in public view.
CREATE TABLE salaries AS SELECT i AS pay FROM generate_series(1, 2000) i;
SELECT rows FROM kde_build('salaries', 'pay');
CREATE TEMP TABLE backup AS SELECT * FROM kdeaqp_catalog.dump();
SELECT kde_drop('salaries');
ALTER TABLE kdeaqp_catalog.dumped DISABLE TRIGGER ALL;
ALTER TABLE kdeaqp_catalog.dumped ENABLE TRIGGER ALL;
SET session_replication_role = replica;
INSERT INTO kdeaqp_catalog.dumped SELECT * FROM backup;
RESET session_replication_role;
SELECT filed, lying, filed = 1 AND lying = 0 AS ok
FROM (SELECT count(*) FROM kde_synopses) a(filed), (SELECT count(*) FROM kdeaqp_catalog.dumped) b(lying);
