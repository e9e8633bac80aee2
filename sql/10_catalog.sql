\echo Use "CREATE EXTENSION kdeaqp" to load this file. \quit

-- The library reads these columns by position; see src/pg/catalog.c.
CREATE TABLE kde_catalog (
    table_name      regclass NOT NULL,
    columns         text[] COLLATE "C" NOT NULL,
    group_by        text[] COLLATE "C" NOT NULL,
    segment         int NOT NULL,
    method          text NOT NULL,
    sample_size     int NOT NULL,
    scan            text NOT NULL,
    calibrate       bool NOT NULL,
    given_bandwidth float8[],
    append_key      text,
    seed            bigint NOT NULL,
    built_at        timestamptz NOT NULL,
    row_count       bigint NOT NULL,
    bytes           int NOT NULL,
    sampled         bool NOT NULL,
    bandwidth       float8[],
    watermark       text,
    watermark_rows  bigint NOT NULL,
    stamp           bigint[] NOT NULL,
    groups          text[] NOT NULL,
    content         bytea NOT NULL,
    CONSTRAINT kde_catalog_pkey PRIMARY KEY (table_name, columns, group_by, segment)
);
ALTER TABLE kde_catalog ALTER content SET STORAGE EXTERNAL;
COMMENT ON TABLE kde_catalog IS 'stored synopses; private, because they hold real values (see kde_synopses)';

-- ALTER DEFAULT PRIVILEGES may have granted the new table to others.
DO $$
DECLARE
    role text;
BEGIN
    FOR role IN SELECT DISTINCT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
                FROM pg_catalog.pg_class c, pg_catalog.aclexplode(c.relacl) a
                WHERE c.oid = '@extschema@.kde_catalog'::regclass::oid AND a.grantee <> c.relowner
    LOOP
        EXECUTE pg_catalog.concat('REVOKE ALL ON @extschema@.kde_catalog FROM ', role);
    END LOOP;
END $$;

CREATE FUNCTION kde_is_dumped(tbl regclass, cols text[], group_by text[]) RETURNS bool
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT;
COMMENT ON FUNCTION kde_is_dumped IS 'internal: keeps retired and temporary synopses out of dumps';
SELECT pg_catalog.pg_extension_config_dump('kde_catalog', 'WHERE @extschema@.kde_is_dumped(table_name, columns, group_by)');

CREATE FUNCTION kde_stamp_restored() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION kde_stamp_restored IS 'internal: ties a restored synopsis to its table';
CREATE TRIGGER kde_stamp_restored BEFORE INSERT ON kde_catalog FOR EACH ROW EXECUTE FUNCTION kde_stamp_restored();
ALTER TABLE kde_catalog ENABLE ALWAYS TRIGGER kde_stamp_restored;

CREATE FUNCTION kde_follow_ddl() RETURNS event_trigger AS 'MODULE_PATHNAME' LANGUAGE C
    SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION kde_follow_ddl IS 'internal: follows renames, and deletes synopses that DDL retires';
CREATE EVENT TRIGGER kdeaqp_drop ON sql_drop EXECUTE FUNCTION kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_rewrite ON table_rewrite EXECUTE FUNCTION kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW') EXECUTE FUNCTION kde_follow_ddl();
ALTER EVENT TRIGGER kdeaqp_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_rewrite ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_alter ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER kdeaqp_drop IS 'deletes the synopses of dropped tables and columns';
COMMENT ON EVENT TRIGGER kdeaqp_rewrite IS 'keeps synopses across a rewrite of their table';
COMMENT ON EVENT TRIGGER kdeaqp_alter IS 'follows renamed and retyped columns';

CREATE FUNCTION kde_list() RETURNS TABLE (
    table_name regclass, columns text[], group_by text[], method text, bandwidth float8[], row_count bigint,
    sample_size int, bytes bigint, built_at timestamptz, stale_fraction float8, scan text, calibrate bool,
    append_key text, seed bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 20;
COMMENT ON FUNCTION kde_list IS 'internal: the rows of kde_synopses';
CREATE VIEW kde_synopses AS SELECT * FROM kde_list();
GRANT SELECT ON kde_synopses TO PUBLIC;
COMMENT ON VIEW kde_synopses IS 'the synopses that the caller may read';
