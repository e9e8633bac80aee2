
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
