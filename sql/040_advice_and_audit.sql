
CREATE FUNCTION @extschema@.kde_build(tbl regclass, max_bytes bigint DEFAULT NULL)
    RETURNS TABLE (rows bigint, points bigint, method text, bandwidth float8[], bytes bigint,
                   columns text[], group_by text[], measures text[])
    AS 'MODULE_PATHNAME', 'kde_build_automatic' LANGUAGE C ROWS 3;
COMMENT ON FUNCTION @extschema@.kde_build(regclass, bigint) IS 'builds synopses chosen from the table''s statistics and keys';

CREATE PROCEDURE @extschema@.kde_maintain(min_stale float8 DEFAULT NULL) AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON PROCEDURE @extschema@.kde_maintain IS 'refreshes all that the caller owns, one transaction a table';

CREATE FUNCTION @extschema@.kde_advise(queries text[] DEFAULT NULL, max_bytes bigint DEFAULT 16000000)
    RETURNS TABLE (table_name regclass, command text, serves int, bytes bigint)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 5;
COMMENT ON FUNCTION @extschema@.kde_advise IS 'the kde_build calls that would serve these queries, or those in pg_stat_statements';

CREATE FUNCTION @extschema@.kde_explain(query text) RETURNS TABLE (served bool, synopsis text, reason text, command text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 1;
COMMENT ON FUNCTION @extschema@.kde_explain IS 'whether unchanged SQL would be served now, and if not why, and what to build';

CREATE FUNCTION @extschema@.kde_usage()
    RETURNS TABLE (table_name regclass, served bigint, fell_back bigint, last_reason text, last_used timestamptz)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 20;
COMMENT ON FUNCTION @extschema@.kde_usage IS 'internal: the rows of kde_stats';
CREATE VIEW @extschema@.kde_stats AS SELECT * FROM @extschema@.kde_usage();
GRANT SELECT ON @extschema@.kde_stats TO PUBLIC;
COMMENT ON VIEW @extschema@.kde_stats IS 'how often each readable table''s synopses have served, since the server started';

CREATE FUNCTION @extschema@.kde_finite_quantiles(tbl regclass, col text, fractions float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
COMMENT ON FUNCTION @extschema@.kde_finite_quantiles IS 'internal: quantiles of the finite values, for plots';
