
-- What only an update to 1.2 does. The Makefile follows it with the blocks of the install script that are marked for 1.2.

ALTER TABLE kdeaqp_catalog.stored ADD soft_limit bool, ADD track bool;
ALTER TABLE kdeaqp_catalog.dumped ADD soft_limit bool, ADD track bool;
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

-- These functions gain arguments or columns at their ends. No command does that in place, and dropping them would take
-- users' views and grants along. So each takes the signature of a function that is made for the purpose.
CREATE FUNCTION kdeaqp_catalog.kde_build(tbl regclass, max_bytes bigint DEFAULT NULL, track bool DEFAULT true)
    RETURNS TABLE (rows bigint, points bigint, method text, bandwidth float8[], bytes bigint,
                   columns text[], group_by text[], measures text[])
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION kdeaqp_catalog.kde_build(tbl regclass, col text, method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL, track bool DEFAULT true,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION kdeaqp_catalog.kde_build(tbl regclass, cols text[], method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL, track bool DEFAULT true,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION kdeaqp_catalog.kde_list() RETURNS TABLE (
    table_name regclass, columns text[], group_by text[], method text, bandwidth float8[], row_count bigint,
    sample_size int, bytes bigint, built_at timestamptz, stale_fraction float8, scan text, calibrate bool,
    append_key text, seed bigint, measures text[], max_bytes bigint, checked_at timestamptz,
    tracked bool, pending_changes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
DO $$
DECLARE
    models oid[] := ARRAY(SELECT oid FROM pg_proc WHERE pronamespace = 'kdeaqp_catalog'::regnamespace::oid
                          AND proname IN ('kde_build', 'kde_list'));
    spent oid;
BEGIN
    UPDATE pg_proc released
    SET (pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults) =
        (model.pronargs, model.pronargdefaults, model.proargtypes, model.proallargtypes, model.proargmodes,
         model.proargnames, model.proargdefaults)
    FROM pg_proc model, pg_depend member
    WHERE model.oid = ANY (models) AND released.oid <> ALL (models)
      AND model.proname = released.proname AND model.proargnames[2] = released.proargnames[2]
      AND member.classid = 'pg_proc'::regclass::oid AND member.objid = released.oid AND member.deptype = 'e'
      AND member.refobjid = (SELECT oid FROM pg_extension WHERE extname = 'kdeaqp');
    FOREACH spent IN ARRAY models LOOP
        EXECUTE format('DROP FUNCTION %s', spent::regprocedure);
    END LOOP;
END $$;
CREATE OR REPLACE VIEW @extschema@.kde_synopses AS SELECT * FROM @extschema@.kde_list();
