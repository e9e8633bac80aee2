
-- Building: making, refreshing, dropping and listing synopses.

CREATE FUNCTION @extschema@.kde_build(tbl regclass, max_bytes bigint DEFAULT NULL, track bool DEFAULT true)
    RETURNS TABLE (rows bigint, points bigint, method text, bandwidth float8[], bytes bigint,
                   columns text[], group_by text[], measures text[])
    AS 'MODULE_PATHNAME', 'kde_build_automatic' LANGUAGE C ROWS 3;
COMMENT ON FUNCTION @extschema@.kde_build(regclass, bigint, bool) IS 'builds synopses chosen from the table''s statistics and keys';

CREATE FUNCTION @extschema@.kde_build(tbl regclass, col text, method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL, track bool DEFAULT true,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION @extschema@.kde_build(tbl regclass, cols text[], method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL, track bool DEFAULT true,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_build(regclass, text, text, int, text, text[], bool, float8[], text, bigint, text[], bigint, bool)
    IS 'builds or replaces the synopsis of one column';
COMMENT ON FUNCTION @extschema@.kde_build(regclass, text[], text, int, text, text[], bool, float8[], text, bigint, text[], bigint, bool)
    IS 'builds or replaces the joint synopsis of up to 16 columns';

CREATE FUNCTION @extschema@.kde_drop(tbl regclass) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION @extschema@.kde_drop(tbl regclass, col text) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION @extschema@.kde_drop(tbl regclass, cols text[]) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION @extschema@.kde_drop(regclass) IS 'drops every synopsis of a table, and returns how many';
COMMENT ON FUNCTION @extschema@.kde_drop(regclass, text) IS 'drops the synopses of this one column, and returns how many';
COMMENT ON FUNCTION @extschema@.kde_drop(regclass, text[]) IS 'drops the synopses of just these columns, and returns how many';

CREATE PROCEDURE @extschema@.kde_maintain(min_stale float8 DEFAULT NULL) AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON PROCEDURE @extschema@.kde_maintain IS 'refreshes all that the caller owns, one transaction a table';

CREATE FUNCTION @extschema@.kde_refresh(tbl regclass DEFAULT NULL, min_stale float8 DEFAULT NULL)
    RETURNS TABLE (table_name regclass, columns text[], group_by text[], action text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_refresh IS 'brings the synopses of a table, or all that the caller owns, up to date';

CREATE FUNCTION @extschema@.kde_list() RETURNS TABLE (
    table_name regclass, columns text[], group_by text[], method text, bandwidth float8[], row_count bigint,
    sample_size int, bytes bigint, built_at timestamptz, stale_fraction float8, scan text, calibrate bool,
    append_key text, seed bigint, measures text[], max_bytes bigint, checked_at timestamptz,
    tracked bool, pending_changes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_list IS 'internal: the rows of kde_synopses';
CREATE VIEW @extschema@.kde_synopses AS SELECT * FROM @extschema@.kde_list();
GRANT SELECT ON @extschema@.kde_synopses TO PUBLIC;
COMMENT ON VIEW @extschema@.kde_synopses IS 'the synopses that the caller may read';

-- Internal: what the scans of a build call. postgres_fdw sends only IMMUTABLE aggregates to a shard.

CREATE FUNCTION @extschema@.kde_blocks(internal) RETURNS tsm_handler AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION @extschema@.kde_blocks IS 'internal: the TABLESAMPLE method of a build';

CREATE FUNCTION @extschema@.kde_pilot_step(internal, bytea, VARIADIC "any") RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE;
CREATE FUNCTION @extschema@.kde_pilot_result(internal) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT;
CREATE AGGREGATE @extschema@.kde_pilot(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_pilot_step, STYPE = internal, FINALFUNC = @extschema@.kde_pilot_result);
COMMENT ON FUNCTION @extschema@.kde_pilot_step IS 'internal: part of kde_pilot';
COMMENT ON FUNCTION @extschema@.kde_pilot_result IS 'internal: part of kde_pilot';
COMMENT ON AGGREGATE @extschema@.kde_pilot(bytea, VARIADIC "any") IS 'internal: the first pass of a build, which samples rows';

CREATE FUNCTION @extschema@.kde_scan_step(internal, bytea, VARIADIC "any") RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE COST 20;
CREATE FUNCTION @extschema@.kde_scan_combine(internal, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_scan_result(internal) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_scan_deserialize(bytea, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE AGGREGATE @extschema@.kde_scan(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_scan_step, STYPE = internal, FINALFUNC = @extschema@.kde_scan_result,
    COMBINEFUNC = @extschema@.kde_scan_combine, SERIALFUNC = @extschema@.kde_scan_result,
    DESERIALFUNC = @extschema@.kde_scan_deserialize, PARALLEL = SAFE);
COMMENT ON FUNCTION @extschema@.kde_scan_step IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_combine IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_result IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_deserialize IS 'internal: part of kde_scan';
COMMENT ON AGGREGATE @extschema@.kde_scan(bytea, VARIADIC "any") IS 'internal: the second pass of a build, which counts rows into cells';

CREATE FUNCTION @extschema@.kde_census_step(internal, bytea, VARIADIC "any") RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE COST 20;
CREATE FUNCTION @extschema@.kde_census_combine(internal, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_census_result(internal) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_census_deserialize(bytea, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE AGGREGATE @extschema@.kde_census(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_census_step, STYPE = internal, FINALFUNC = @extschema@.kde_census_result,
    COMBINEFUNC = @extschema@.kde_census_combine, SERIALFUNC = @extschema@.kde_census_result,
    DESERIALFUNC = @extschema@.kde_census_deserialize, PARALLEL = SAFE);
COMMENT ON FUNCTION @extschema@.kde_census_step IS 'internal: part of kde_census';
COMMENT ON FUNCTION @extschema@.kde_census_combine IS 'internal: part of kde_census';
COMMENT ON FUNCTION @extschema@.kde_census_result IS 'internal: part of kde_census';
COMMENT ON FUNCTION @extschema@.kde_census_deserialize IS 'internal: part of kde_census';
COMMENT ON AGGREGATE @extschema@.kde_census(bytea, VARIADIC "any") IS 'internal: counts the rows of a build for its grids';

-- BEGIN new in 1.2
-- A build runs as its table's owner, who may have no right on the functions of the extension's schema. So it calls
-- these twins of its aggregates, which no REVOKE on that schema reaches. The originals are those that go to shards.
CREATE AGGREGATE kdeaqp_catalog.kde_pilot(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_pilot_step, STYPE = internal, FINALFUNC = @extschema@.kde_pilot_result);
CREATE AGGREGATE kdeaqp_catalog.kde_scan(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_scan_step, STYPE = internal, FINALFUNC = @extschema@.kde_scan_result,
    COMBINEFUNC = @extschema@.kde_scan_combine, SERIALFUNC = @extschema@.kde_scan_result,
    DESERIALFUNC = @extschema@.kde_scan_deserialize, PARALLEL = SAFE);
CREATE AGGREGATE kdeaqp_catalog.kde_census(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_census_step, STYPE = internal, FINALFUNC = @extschema@.kde_census_result,
    COMBINEFUNC = @extschema@.kde_census_combine, SERIALFUNC = @extschema@.kde_census_result,
    DESERIALFUNC = @extschema@.kde_census_deserialize, PARALLEL = SAFE);
GRANT EXECUTE ON FUNCTION kdeaqp_catalog.kde_pilot, kdeaqp_catalog.kde_scan, kdeaqp_catalog.kde_census TO PUBLIC;
COMMENT ON AGGREGATE kdeaqp_catalog.kde_pilot(bytea, VARIADIC "any") IS 'internal: kde_pilot, for any table''s owner';
COMMENT ON AGGREGATE kdeaqp_catalog.kde_scan(bytea, VARIADIC "any") IS 'internal: kde_scan, for any table''s owner';
COMMENT ON AGGREGATE kdeaqp_catalog.kde_census(bytea, VARIADIC "any") IS 'internal: kde_census, for any table''s owner';
-- END new in 1.2
