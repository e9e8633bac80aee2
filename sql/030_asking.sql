
CREATE FUNCTION @extschema@.kde_estimate(tbl regclass, box jsonb, agg text DEFAULT 'count', col text DEFAULT NULL,
    confidence float8 DEFAULT 0.95,
    OUT estimate float8, OUT low float8, OUT high float8, OUT at_least float8, OUT at_most float8)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL RESTRICTED COST 100;
COMMENT ON FUNCTION @extschema@.kde_estimate IS 'count, sum or avg over a box, with a confidence interval and certain bounds';

CREATE FUNCTION @extschema@.kde_approximate(enabled bool DEFAULT true, max_error float8 DEFAULT NULL) RETURNS bool
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION @extschema@.kde_approximate IS 'lets synopses answer unchanged SQL on this connection';

CREATE FUNCTION @extschema@.kde_support(internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION @extschema@.kde_support IS 'internal: loads the library while the planner costs an approx_ aggregate';
