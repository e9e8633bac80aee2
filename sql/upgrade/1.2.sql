
-- What only an update to 1.2 does. The Makefile follows it with the blocks of the install script that are marked for 1.2.

ALTER TABLE kdeaqp_catalog.stored ADD soft_limit bool;
ALTER TABLE kdeaqp_catalog.dumped ADD soft_limit bool;
DELETE FROM pg_statistic WHERE starelid = 'kdeaqp_catalog.stored'::regclass::oid;

-- Version 1.1 let ENABLE TRIGGER ALL weaken these. A later restore then left its rows where anyone may read them.
ALTER TABLE kdeaqp_catalog.stored ENABLE ALWAYS TRIGGER kde_guard;
ALTER TABLE kdeaqp_catalog.dumped ENABLE ALWAYS TRIGGER kde_restore;
ALTER TABLE @extschema@.kde_catalog ENABLE ALWAYS TRIGGER kde_restore;
WITH stranded AS (DELETE FROM kdeaqp_catalog.dumped RETURNING *)
INSERT INTO kdeaqp_catalog.dumped
SELECT * FROM stranded WHERE table_name NOT IN (SELECT table_name::regclass::text FROM kdeaqp_catalog.stored);
WITH stranded AS (DELETE FROM @extschema@.kde_catalog RETURNING *)
INSERT INTO @extschema@.kde_catalog
SELECT * FROM stranded WHERE table_name NOT IN (SELECT table_name::regclass::text FROM kdeaqp_catalog.stored);

-- Earlier stamps do not cover all that is inside a column's type.
CREATE FUNCTION kdeaqp_catalog.renew_signatures() RETURNS void AS 'MODULE_PATHNAME', 'kde_renew_signatures' LANGUAGE C;
SELECT kdeaqp_catalog.renew_signatures();
DROP FUNCTION kdeaqp_catalog.renew_signatures();
