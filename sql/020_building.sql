
CREATE FUNCTION @extschema@.kde_build(tbl regclass, col text, method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE FUNCTION @extschema@.kde_build(tbl regclass, cols text[], method text DEFAULT 'auto', sample_size int DEFAULT 32768,
    scan text DEFAULT 'auto', group_by text[] DEFAULT NULL, calibrate bool DEFAULT true,
    bandwidth float8[] DEFAULT NULL, append_key text DEFAULT NULL, seed bigint DEFAULT 0,
    measures text[] DEFAULT NULL, max_bytes bigint DEFAULT NULL,
    OUT rows bigint, OUT points bigint, OUT method text, OUT bandwidth float8[], OUT bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_build(regclass, text, text, int, text, text[], bool, float8[], text, bigint, text[], bigint)
    IS 'builds or replaces the synopsis of one column';
COMMENT ON FUNCTION @extschema@.kde_build(regclass, text[], text, int, text, text[], bool, float8[], text, bigint, text[], bigint)
    IS 'builds or replaces the joint synopsis of up to 16 columns';

CREATE FUNCTION @extschema@.kde_refresh(tbl regclass DEFAULT NULL, min_stale float8 DEFAULT NULL)
    RETURNS TABLE (table_name regclass, columns text[], group_by text[], action text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_refresh IS 'brings the synopses of a table, or all that the caller owns, up to date';

CREATE FUNCTION @extschema@.kde_drop(tbl regclass) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION @extschema@.kde_drop(tbl regclass, col text) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION @extschema@.kde_drop(tbl regclass, cols text[]) RETURNS int AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION @extschema@.kde_drop(regclass) IS 'drops every synopsis of a table, and returns how many';
COMMENT ON FUNCTION @extschema@.kde_drop(regclass, text) IS 'drops the synopses of this one column, and returns how many';
COMMENT ON FUNCTION @extschema@.kde_drop(regclass, text[]) IS 'drops the synopses of just these columns, and returns how many';

-- The passes of a build. postgres_fdw sends only IMMUTABLE aggregates to a shard.
CREATE FUNCTION @extschema@.kde_blocks(internal) RETURNS tsm_handler AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION @extschema@.kde_pilot_step(internal, bytea, VARIADIC "any") RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE;
CREATE FUNCTION @extschema@.kde_pilot_result(internal) RETURNS bytea AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT;
CREATE AGGREGATE @extschema@.kde_pilot(bytea, VARIADIC "any") (SFUNC = @extschema@.kde_pilot_step, STYPE = internal, FINALFUNC = @extschema@.kde_pilot_result);
CREATE FUNCTION @extschema@.kde_scan_step(internal, bytea, VARIADIC "any") RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE COST 20;
CREATE FUNCTION @extschema@.kde_scan_combine(internal, internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_scan_result(internal) RETURNS bytea AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION @extschema@.kde_scan_deserialize(bytea, internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
CREATE AGGREGATE @extschema@.kde_scan(bytea, VARIADIC "any") (
    SFUNC = @extschema@.kde_scan_step, STYPE = internal, FINALFUNC = @extschema@.kde_scan_result, COMBINEFUNC = @extschema@.kde_scan_combine,
    SERIALFUNC = @extschema@.kde_scan_result, DESERIALFUNC = @extschema@.kde_scan_deserialize, PARALLEL = SAFE);
COMMENT ON FUNCTION @extschema@.kde_blocks IS 'internal: the TABLESAMPLE method of a build';
COMMENT ON FUNCTION @extschema@.kde_pilot_step IS 'internal: part of kde_pilot';
COMMENT ON FUNCTION @extschema@.kde_pilot_result IS 'internal: part of kde_pilot';
COMMENT ON AGGREGATE @extschema@.kde_pilot(bytea, VARIADIC "any") IS 'internal: the first pass of a build, which samples rows';
COMMENT ON FUNCTION @extschema@.kde_scan_step IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_combine IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_result IS 'internal: part of kde_scan';
COMMENT ON FUNCTION @extschema@.kde_scan_deserialize IS 'internal: part of kde_scan';
COMMENT ON AGGREGATE @extschema@.kde_scan(bytea, VARIADIC "any") IS 'internal: the second pass of a build, which counts rows into cells';

CREATE FUNCTION @extschema@.kde_bandwidth(data float8[], method text DEFAULT 'plugin', exact bool DEFAULT false) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
CREATE FUNCTION @extschema@.kde_bandwidth_matrix(data float8[], method text DEFAULT 'lscv_full', exact bool DEFAULT false) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
CREATE FUNCTION @extschema@.kde_lscv_score(data float8[], h float8[]) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
CREATE FUNCTION @extschema@.kde_backends() RETURNS TABLE (name text, available bool, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 6;
COMMENT ON FUNCTION @extschema@.kde_bandwidth IS 'the bandwidth h of one column';
COMMENT ON FUNCTION @extschema@.kde_bandwidth_matrix IS 'the d by d bandwidth matrix H of n by d data';
COMMENT ON FUNCTION @extschema@.kde_lscv_score IS 'the least-squares cross-validation score of H, over every pair';
COMMENT ON FUNCTION @extschema@.kde_backends IS 'the back ends for bandwidth selection, and whether each can be used';
