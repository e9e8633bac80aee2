
-- The catalog: where synopses are stored, how they pass through dumps, who may read them, and how they follow DDL.

-- Storage.

-- A schema of its own keeps these out of GRANT ... ON ALL TABLES, and out of dumps of one schema.
CREATE SCHEMA kdeaqp_catalog;
GRANT USAGE ON SCHEMA kdeaqp_catalog TO PUBLIC;
COMMENT ON SCHEMA kdeaqp_catalog IS 'where kdeaqp stores its synopses';

-- A table is named by its OID, which a subscriber can read whether or not it has such a table.
CREATE TABLE kdeaqp_catalog.stored (
    table_name      oid NOT NULL,
    synopsis        int NOT NULL,
    segment         int NOT NULL,
    columns         text[] NOT NULL,
    group_by        text[] NOT NULL,
    measures        text[],
    inputs          text[],
    method          text NOT NULL,
    sample_size     int NOT NULL,
    scan            text NOT NULL,
    calibrate       bool NOT NULL,
    given_bandwidth float8[],
    append_key      text,
    seed            bigint NOT NULL,
    max_bytes       bigint,
    time_zone       text,
    built_at        timestamptz NOT NULL,
    checked_at      timestamptz,
    row_count       bigint NOT NULL,
    bytes           int NOT NULL,
    sampled         bool NOT NULL,
    bandwidth       float8[],
    stamp           bigint[] NOT NULL,
    groups          text[] NOT NULL,
    content         bytea NOT NULL,
    soft_limit      bool,
    track           bool,
    CONSTRAINT stored_pkey PRIMARY KEY (table_name, synopsis, segment)
);
-- Uncompressed, so that a part can be read without the rest.
ALTER TABLE kdeaqp_catalog.stored ALTER content SET STORAGE EXTERNAL;
COMMENT ON TABLE kdeaqp_catalog.stored IS 'stored synopses; private, because they hold real values (see kde_synopses)';

CREATE FUNCTION @extschema@.kde_guard_catalog() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_guard_catalog IS 'internal: keeps replicated synopses out of the catalog';
CREATE TRIGGER kde_guard BEFORE INSERT OR UPDATE OR DELETE ON kdeaqp_catalog.stored
    FOR EACH ROW EXECUTE FUNCTION @extschema@.kde_guard_catalog();
ALTER TABLE kdeaqp_catalog.stored ENABLE ALWAYS TRIGGER kde_guard;

-- Dumps. pg_dump reads the rows of dump() in place of this table's, and its trigger stores those that are restored.

CREATE TABLE kdeaqp_catalog.dumped (
    table_name text, segment int, columns text[], group_by text[], measures text[], method text, sample_size int,
    scan text, calibrate bool, given_bandwidth float8[], append_key text, seed bigint, max_bytes bigint,
    time_zone text, built_at timestamptz, checked_at timestamptz, row_count bigint, changed_rows bigint, bytes int,
    sampled bool, bandwidth float8[], groups text[], content bytea, soft_limit bool, track bool
);
ALTER TABLE kdeaqp_catalog.dumped REPLICA IDENTITY FULL;
COMMENT ON TABLE kdeaqp_catalog.dumped IS 'always empty: synopses pass through it into and out of dumps';

CREATE FUNCTION kdeaqp_catalog.dump() RETURNS SETOF kdeaqp_catalog.dumped
    AS 'MODULE_PATHNAME', 'kde_dump' LANGUAGE C STABLE ROWS 20;
COMMENT ON FUNCTION kdeaqp_catalog.dump IS 'internal: the synopses that the dumping role may read';
SELECT pg_extension_config_dump('kdeaqp_catalog.dumped', 'WHERE false UNION ALL SELECT * FROM kdeaqp_catalog.dump()');

CREATE FUNCTION @extschema@.kde_stamp_restored() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_stamp_restored IS 'internal: ties a restored synopsis to its table';
CREATE TRIGGER kde_restore BEFORE INSERT ON kdeaqp_catalog.dumped
    FOR EACH ROW EXECUTE FUNCTION @extschema@.kde_stamp_restored();
ALTER TABLE kdeaqp_catalog.dumped ENABLE ALWAYS TRIGGER kde_restore;

CREATE TABLE @extschema@.kde_catalog (
    table_name text, columns text[], group_by text[], segment int, method text, sample_size int, scan text,
    calibrate bool, given_bandwidth float8[], append_key text, seed bigint, built_at timestamptz, row_count bigint,
    bytes int, sampled bool, bandwidth float8[], watermark text, watermark_rows bigint, stamp bigint[],
    groups text[], content bytea,
    CONSTRAINT kde_catalog_pkey PRIMARY KEY (table_name, columns, group_by, segment)
);
COMMENT ON TABLE @extschema@.kde_catalog IS 'always empty: dumps made with version 1.0 are restored through it';
CREATE TRIGGER kde_restore BEFORE INSERT ON @extschema@.kde_catalog
    FOR EACH ROW EXECUTE FUNCTION @extschema@.kde_stamp_restored();
ALTER TABLE @extschema@.kde_catalog ENABLE ALWAYS TRIGGER kde_restore;

-- Privacy.

-- ALTER DEFAULT PRIVILEGES may have granted the new tables, and their schema, to roles that only it knows.
DO $$
DECLARE
    command text;
BEGIN
    FOR command IN
        SELECT DISTINCT format('REVOKE %s FROM %s', what, CASE a.grantee WHEN 0::oid THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
        FROM (SELECT 'ALL ON ' || oid::regclass::text, relacl, relowner FROM pg_class
              WHERE oid = ANY ('{kdeaqp_catalog.stored, kdeaqp_catalog.dumped}'::regclass[]::oid[])
                 OR (relname = 'kde_catalog' AND relnamespace = (SELECT extnamespace FROM pg_extension WHERE extname = 'kdeaqp'))
              UNION ALL
              SELECT 'CREATE ON SCHEMA kdeaqp_catalog', nspacl, nspowner FROM pg_namespace WHERE nspname = 'kdeaqp_catalog'
             ) object(what, acl, owner), aclexplode(acl) a
        WHERE a.grantee <> owner
    LOOP
        EXECUTE command;
    END LOOP;
END $$;
GRANT SELECT, INSERT ON kdeaqp_catalog.dumped TO PUBLIC;
GRANT INSERT ON @extschema@.kde_catalog TO PUBLIC;

-- BEGIN new in 1.2
-- Every role's pg_dump calls this, whatever ALTER DEFAULT PRIVILEGES withholds. It checks the role's rights itself.
GRANT EXECUTE ON FUNCTION kdeaqp_catalog.dump TO PUBLIC;

-- pg_read_all_data needs no grant, but is subject to row security, and with no policy sees no row. It can also read
-- pg_statistic and TOAST tables, so the catalog keeps no statistics of values, and its TOAST table is marked as one
-- that no query may scan. Reading a value from it does not look at that mark.
ALTER TABLE kdeaqp_catalog.stored ENABLE ROW LEVEL SECURITY,
    ALTER row_count SET STATISTICS 0, ALTER bytes SET STATISTICS 0, ALTER bandwidth SET STATISTICS 0,
    ALTER stamp SET STATISTICS 0, ALTER groups SET STATISTICS 0, ALTER content SET STATISTICS 0;
UPDATE pg_class SET relispopulated = false
WHERE oid = (SELECT reltoastrelid FROM pg_class WHERE oid = 'kdeaqp_catalog.stored'::regclass::oid);
-- END new in 1.2

-- The log of changes.

-- BEGIN new in 1.2
-- The library knows the layout of a row's first bytes. It vacuums the table itself, and gives pages back only when
-- there are many, since that takes a lock for which every writer's commit would wait.
CREATE TABLE kdeaqp_catalog.changes (table_name oid NOT NULL, kind int NOT NULL, content bytea NOT NULL)
    WITH (toast_tuple_target = 8160, vacuum_truncate = false);
CREATE INDEX changes_index ON kdeaqp_catalog.changes (table_name, kind);
COMMENT ON TABLE kdeaqp_catalog.changes IS 'the changes that tracked synopses lack; private, because they are real values';
CREATE TRIGGER kde_guard BEFORE INSERT OR UPDATE OR DELETE ON kdeaqp_catalog.changes
    FOR EACH ROW EXECUTE FUNCTION @extschema@.kde_guard_catalog();

-- It is as private as the catalog.
ALTER TABLE kdeaqp_catalog.changes ENABLE ROW LEVEL SECURITY, ENABLE ALWAYS TRIGGER kde_guard,
    ALTER content SET STORAGE EXTERNAL, ALTER table_name SET STATISTICS 0, ALTER content SET STATISTICS 0;
UPDATE pg_class SET relispopulated = false
WHERE oid = (SELECT reltoastrelid FROM pg_class WHERE oid = 'kdeaqp_catalog.changes'::regclass::oid);
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT DISTINCT CASE a.grantee WHEN 0::oid THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = 'kdeaqp_catalog.changes'::regclass::oid AND a.grantee <> c.relowner
    LOOP
        EXECUTE format('REVOKE ALL ON kdeaqp_catalog.changes FROM %s', grantee);
    END LOOP;
END $$;

CREATE FUNCTION kdeaqp_catalog.log_change() RETURNS trigger AS 'MODULE_PATHNAME', 'kde_log_change' LANGUAGE C;
COMMENT ON FUNCTION kdeaqp_catalog.log_change IS 'internal: the trigger on a tracked table';
-- END new in 1.2

-- Following DDL. These come after the ALTER TABLE commands above, which would fire them.

CREATE FUNCTION @extschema@.kde_follow_ddl() RETURNS event_trigger AS 'MODULE_PATHNAME' LANGUAGE C
    SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION @extschema@.kde_follow_ddl IS 'internal: follows renames, and deletes synopses that DDL retires';

CREATE EVENT TRIGGER kdeaqp_drop ON sql_drop EXECUTE FUNCTION @extschema@.kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_rewrite ON table_rewrite EXECUTE FUNCTION @extschema@.kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW', 'ALTER TYPE', 'REFRESH MATERIALIZED VIEW')
    EXECUTE FUNCTION @extschema@.kde_follow_ddl();
ALTER EVENT TRIGGER kdeaqp_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_rewrite ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_alter ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER kdeaqp_drop IS 'deletes the synopses of dropped tables and columns';
COMMENT ON EVENT TRIGGER kdeaqp_rewrite IS 'keeps synopses across a rewrite of their table';
COMMENT ON EVENT TRIGGER kdeaqp_alter IS 'follows renamed and retyped columns';

-- BEGIN new in 1.2
-- It runs no SQL, and keeps the user's search_path, by which it must find the table that a statement names.
CREATE FUNCTION kdeaqp_catalog.make_way() RETURNS event_trigger AS 'MODULE_PATHNAME', 'kde_make_way' LANGUAGE C;
COMMENT ON FUNCTION kdeaqp_catalog.make_way IS 'internal: runs before DDL on tracked tables';
CREATE EVENT TRIGGER kdeaqp_start ON ddl_command_start WHEN TAG IN ('ALTER TABLE', 'DROP EXTENSION')
    EXECUTE FUNCTION kdeaqp_catalog.make_way();
ALTER EVENT TRIGGER kdeaqp_start ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER kdeaqp_start IS 'keeps the triggers of tracked tables from standing in the way of DDL';
-- END new in 1.2
