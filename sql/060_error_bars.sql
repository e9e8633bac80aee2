
-- Error bars: an estimate with its interval, and the reach of the intervals of the approx_ aggregates.

CREATE FUNCTION @extschema@.kde_estimate(tbl regclass, box jsonb, agg text DEFAULT 'count', col text DEFAULT NULL,
    confidence float8 DEFAULT 0.95,
    OUT estimate float8, OUT low float8, OUT high float8, OUT at_least float8, OUT at_most float8)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL RESTRICTED COST 100;
COMMENT ON FUNCTION @extschema@.kde_estimate IS 'count, sum or avg over a box, with a confidence interval and certain bounds';

-- Internal: the steps of the aggregates below. They run only in a scan, whose answer has no error.
CREATE FUNCTION @extschema@.kde_error_step(float8) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE SUPPORT @extschema@.kde_support;
CREATE FUNCTION @extschema@.kde_error_step(float8, "any") RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE SUPPORT @extschema@.kde_support;
CREATE FUNCTION @extschema@.kde_error_step(float8, float8) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE SUPPORT @extschema@.kde_support;
COMMENT ON FUNCTION @extschema@.kde_error_step(float8) IS 'internal: part of the error aggregates when they scan';
COMMENT ON FUNCTION @extschema@.kde_error_step(float8, "any") IS 'internal: part of the error aggregates when they scan';
COMMENT ON FUNCTION @extschema@.kde_error_step(float8, float8) IS 'internal: part of the error aggregates when they scan';

-- How far the 95% interval of the approx_ call with the same argument reaches.
CREATE AGGREGATE @extschema@.approx_count_error(*) (
    SFUNC = @extschema@.kde_error_step, STYPE = float8, INITCOND = 0, COMBINEFUNC = float8larger, PARALLEL = SAFE);
CREATE AGGREGATE @extschema@.approx_count_error("any") (
    SFUNC = @extschema@.kde_error_step, STYPE = float8, INITCOND = 0, COMBINEFUNC = float8larger, PARALLEL = SAFE);
CREATE AGGREGATE @extschema@.approx_sum_error(float8) (
    SFUNC = @extschema@.kde_error_step, STYPE = float8, COMBINEFUNC = float8larger, PARALLEL = SAFE);
CREATE AGGREGATE @extschema@.approx_avg_error(float8) (
    SFUNC = @extschema@.kde_error_step, STYPE = float8, COMBINEFUNC = float8larger, PARALLEL = SAFE);
COMMENT ON AGGREGATE @extschema@.approx_count_error(*) IS 'how far approx_count may be off, at 95% confidence';
COMMENT ON AGGREGATE @extschema@.approx_count_error("any") IS 'how far approx_count may be off, at 95% confidence';
COMMENT ON AGGREGATE @extschema@.approx_sum_error(float8) IS 'how far approx_sum may be off, at 95% confidence';
COMMENT ON AGGREGATE @extschema@.approx_avg_error(float8) IS 'how far approx_avg may be off, at 95% confidence';
