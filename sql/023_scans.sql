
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
