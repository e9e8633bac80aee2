
-- Bandwidths: the selectors on arrays, and the back ends that run them.

CREATE FUNCTION @extschema@.kde_bandwidth(data float8[], method text DEFAULT 'plugin', exact bool DEFAULT false) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
COMMENT ON FUNCTION @extschema@.kde_bandwidth IS 'the bandwidth h of one column';

CREATE FUNCTION @extschema@.kde_bandwidth_matrix(data float8[], method text DEFAULT 'lscv_full', exact bool DEFAULT false) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
COMMENT ON FUNCTION @extschema@.kde_bandwidth_matrix IS 'the d by d bandwidth matrix H of n by d data';

CREATE FUNCTION @extschema@.kde_lscv_score(data float8[], h float8[]) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT COST 10000;
COMMENT ON FUNCTION @extschema@.kde_lscv_score IS 'the least-squares cross-validation score of H, over every pair';

CREATE FUNCTION @extschema@.kde_backends() RETURNS TABLE (name text, available bool, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 6;
COMMENT ON FUNCTION @extschema@.kde_backends IS 'the back ends for bandwidth selection, and whether each can be used';
