
-- Advice and audit: why a statement is or is not served, what to build for it, and how often synopses have served.

CREATE FUNCTION @extschema@.kde_explain(query text) RETURNS TABLE (served bool, synopsis text, reason text, command text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
COMMENT ON FUNCTION @extschema@.kde_explain IS 'whether unchanged SQL would be served now, and if not why, and what to build';

CREATE FUNCTION @extschema@.kde_advise(queries text[] DEFAULT NULL, max_bytes bigint DEFAULT 16000000)
    RETURNS TABLE (table_name regclass, command text, serves int, bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 5;
COMMENT ON FUNCTION @extschema@.kde_advise IS 'the kde_build calls that would serve these queries, or those in pg_stat_statements';

CREATE FUNCTION @extschema@.kde_usage()
    RETURNS TABLE (table_name regclass, served bigint, fell_back bigint, last_reason text, last_used timestamptz)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_usage IS 'internal: the rows of kde_stats';
CREATE VIEW @extschema@.kde_stats AS SELECT * FROM @extschema@.kde_usage();
GRANT SELECT ON @extschema@.kde_stats TO PUBLIC;
COMMENT ON VIEW @extschema@.kde_stats IS 'how often each readable table''s synopses have served, since the server started';
