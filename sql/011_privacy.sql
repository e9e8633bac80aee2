
-- Every role's pg_dump calls this, whatever ALTER DEFAULT PRIVILEGES withholds. It checks the role's rights itself.
GRANT EXECUTE ON FUNCTION kdeaqp_catalog.dump TO PUBLIC;

-- pg_read_all_data needs no grant, but is subject to row security, and with no policy sees no row. It can also read
-- pg_statistic and TOAST tables, so the catalog keeps no statistics of values, and its TOAST table is marked as one
-- that no query may scan. Reading a value from it does not look at that mark.
ALTER TABLE kdeaqp_catalog.stored ENABLE ROW LEVEL SECURITY,
    ALTER row_count SET STATISTICS 0, ALTER bytes SET STATISTICS 0, ALTER bandwidth SET STATISTICS 0,
    ALTER stamp SET STATISTICS 0, ALTER groups SET STATISTICS 0, ALTER content SET STATISTICS 0;
UPDATE pg_class SET relispopulated = false
WHERE oid = (SELECT reltoastrelid FROM pg_class WHERE oid = 'kdeaqp_catalog.stored'::regclass::oid);
