
CREATE FUNCTION @extschema@.kde_stamp_restored() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_stamp_restored IS 'internal: ties a restored synopsis to its table';

CREATE FUNCTION @extschema@.kde_follow_ddl() RETURNS event_trigger AS 'MODULE_PATHNAME' LANGUAGE C
    SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION @extschema@.kde_follow_ddl IS 'internal: follows renames, and deletes synopses that DDL retires';
