
CREATE FUNCTION @extschema@.kde_list() RETURNS TABLE (
    table_name regclass, columns text[], group_by text[], method text, bandwidth float8[], row_count bigint,
    sample_size int, bytes bigint, built_at timestamptz, stale_fraction float8, scan text, calibrate bool,
    append_key text, seed bigint, measures text[], max_bytes bigint, checked_at timestamptz)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_list IS 'internal: the rows of kde_synopses';
CREATE VIEW @extschema@.kde_synopses AS SELECT * FROM @extschema@.kde_list();
GRANT SELECT ON @extschema@.kde_synopses TO PUBLIC;
COMMENT ON VIEW @extschema@.kde_synopses IS 'the synopses that the caller may read';
