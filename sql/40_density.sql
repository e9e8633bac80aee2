
CREATE FUNCTION @extschema@.kde_density(tbl regclass, col text, points int DEFAULT 200, low float8 DEFAULT NULL, high float8 DEFAULT NULL)
    RETURNS TABLE (x float8, density float8) AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 200;
COMMENT ON FUNCTION @extschema@.kde_density IS 'a column''s density on an even grid; times are Unix seconds';

CREATE FUNCTION @extschema@.kde_quantiles(tbl regclass, col text, fractions float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
COMMENT ON FUNCTION @extschema@.kde_quantiles IS 'quantiles of a named column''s finite values; times are Unix seconds';
