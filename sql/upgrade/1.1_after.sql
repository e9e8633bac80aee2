
INSERT INTO kdeaqp_catalog.stored (table_name, synopsis, segment, columns, group_by, method, sample_size, scan,
    calibrate, given_bandwidth, append_key, seed, built_at, row_count, bytes, sampled, bandwidth, stamp, groups, content)
SELECT table_name::oid, dense_rank() OVER (PARTITION BY table_name::oid ORDER BY columns, group_by), segment, columns,
       group_by, method, sample_size, scan, calibrate, given_bandwidth, append_key, seed, built_at, row_count, bytes,
       sampled, bandwidth, stamp, groups, content
FROM @extschema@.kde_catalog_of_version_1_0;
DROP TABLE @extschema@.kde_catalog_of_version_1_0;
DROP FUNCTION @extschema@.kde_is_dumped(regclass, text[], text[]);

-- Three functions gain arguments or columns at their ends. No command does that in place, and dropping them would
-- take users' views and grants along. So each takes the signature of a function that is made for the purpose.
CREATE FUNCTION kdeaqp_catalog.kde_build(tbl regclass, col text, method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION kdeaqp_catalog.kde_build(tbl regclass, cols text[], method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION kdeaqp_catalog.kde_list() RETURNS TABLE (
    table_name regclass, columns text[], group_by text[], method text, bandwidth float8[], row_count bigint,
    sample_size int, bytes bigint, built_at timestamptz, stale_fraction float8, scan text, calibrate bool,
    append_key text, seed bigint, measures text[], max_bytes bigint, checked_at timestamptz)
    AS 'MODULE_PATHNAME' LANGUAGE C;
UPDATE pg_proc released
SET (pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults) =
    (model.pronargs, model.pronargdefaults, model.proargtypes, model.proallargtypes, model.proargmodes,
     model.proargnames, model.proargdefaults)
FROM pg_proc model, pg_depend member
WHERE model.pronamespace = 'kdeaqp_catalog'::regnamespace::oid AND model.proname = released.proname
  AND model.oid <> released.oid AND model.proargnames[2] = released.proargnames[2]
  AND member.classid = 'pg_proc'::regclass::oid AND member.objid = released.oid AND member.deptype = 'e'
  AND member.refobjid = (SELECT oid FROM pg_extension WHERE extname = 'kdeaqp');
DROP FUNCTION kdeaqp_catalog.kde_list(),
    kdeaqp_catalog.kde_build(regclass, text, text, int, text, text[], bool, float8[], text, bigint, text[], bigint),
    kdeaqp_catalog.kde_build(regclass, text[], text, int, text, text[], bool, float8[], text, bigint, text[], bigint);
CREATE OR REPLACE VIEW @extschema@.kde_synopses AS SELECT * FROM @extschema@.kde_list();
COMMENT ON FUNCTION @extschema@.kde_approximate IS 'lets synopses answer unchanged SQL on this connection';
