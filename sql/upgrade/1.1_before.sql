
DROP EVENT TRIGGER kdeaqp_drop;
DROP EVENT TRIGGER kdeaqp_rewrite;
DROP EVENT TRIGGER kdeaqp_alter;

-- The old catalog steps aside for the tables that follow, and is copied below.
LOCK TABLE @extschema@.kde_catalog;
ALTER EXTENSION kdeaqp DROP TABLE @extschema@.kde_catalog;
ALTER TABLE @extschema@.kde_catalog DROP CONSTRAINT kde_catalog_pkey;
ALTER TABLE @extschema@.kde_catalog RENAME TO kde_catalog_of_version_1_0;
