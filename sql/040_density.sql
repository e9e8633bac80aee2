
CREATE FUNCTION @extschema@.kde_density(tbl regclass, col text, points int DEFAULT 200, low float8 DEFAULT NULL, high float8 DEFAULT NULL)
    RETURNS TABLE (x float8, density float8) AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 200;
COMMENT ON FUNCTION @extschema@.kde_density IS 'a column''s density on an even grid; times are Unix seconds';

CREATE FUNCTION @extschema@.kde_quantiles(tbl regclass, col text, fractions float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
COMMENT ON FUNCTION @extschema@.kde_quantiles IS 'quantiles of a named column; times are Unix seconds';

CREATE FUNCTION @extschema@.kde_column(tbl regclass, col text, OUT name text, OUT type regtype)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- Raises the usual errors for a missing column, right or synopsis.
    PERFORM @extschema@.kde_quantiles(tbl, col, '{0}');
    SELECT attname, atttypid INTO name, type FROM pg_attribute WHERE attrelid = tbl AND attname = col;
    IF NOT FOUND THEN
        SELECT attname, atttypid INTO name, type FROM pg_attribute WHERE attrelid = tbl AND attname = (parse_ident(col))[1];
    END IF;
    WHILE (SELECT typtype = 'd' FROM pg_type WHERE oid = type) LOOP
        type := (SELECT typbasetype FROM pg_type WHERE oid = type);
    END LOOP;
END $$;
COMMENT ON FUNCTION @extschema@.kde_column IS 'internal: a column''s true name and base type';

CREATE FUNCTION @extschema@.kde_is_time(type regtype) RETURNS bool LANGUAGE sql IMMUTABLE
    RETURN type IN ('date'::regtype, 'timestamp'::regtype, 'timestamptz'::regtype);
COMMENT ON FUNCTION @extschema@.kde_is_time IS 'internal: whether plots count this type in Unix seconds';

CREATE FUNCTION @extschema@.kde_bound(type regtype, x float8) RETURNS jsonb LANGUAGE sql STABLE
    RETURN CASE WHEN NOT @extschema@.kde_is_time(type) THEN to_jsonb(x)
                WHEN type = 'timestamptz'::regtype THEN to_jsonb(to_timestamp(x))
                ELSE to_jsonb(to_timestamp(x) AT TIME ZONE 'UTC') END;
COMMENT ON FUNCTION @extschema@.kde_bound IS 'internal: a place on a plot''s axis, as a bound for kde_estimate';

CREATE FUNCTION @extschema@.kde_check(tbl regclass, queries int DEFAULT 100, seed bigint DEFAULT 0)
RETURNS TABLE (columns text[], ranges int, median_error float8, p95_error float8, coverage float8, bounds_broken int)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off SET extra_float_digits = 3 AS $$
DECLARE
    col record;
    ends float8[];
    boxes jsonb[];
    filters text[];
    exact bigint[];
    bound_type regtype;
    low jsonb;
    high jsonb;
BEGIN
    IF queries IS NULL OR queries NOT BETWEEN 1 AND 1000 THEN
        RAISE invalid_parameter_value USING MESSAGE = format('queries %s is out of range', queries), HINT = 'Use 1 to 1000.';
    END IF;
    -- Raises the usual errors for a missing right or synopsis.
    PERFORM @extschema@.kde_estimate(tbl, '{}');
    FOR columns IN SELECT DISTINCT s.columns FROM @extschema@.kde_synopses s WHERE s.table_name = tbl AND s.columns <> '{}'
                   AND s.columns <@ ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = tbl) ORDER BY 1 LOOP
        boxes := array_fill('{}'::jsonb, ARRAY[queries]);
        filters := array_fill('true'::text, ARRAY[queries]);
        FOR col IN SELECT c.*, n FROM unnest(columns) WITH ORDINALITY u(name, n), @extschema@.kde_column(tbl, u.name) c LOOP
            ends := @extschema@.kde_finite_quantiles(tbl, col.name, ARRAY(
                SELECT (hashtextextended(col.name || i, coalesce(seed, 0)) & 1048575) / 1048575.0::float8 FROM generate_series(1, 2 * queries) i));
            CONTINUE WHEN ends IS NULL;
            -- Comparing as numeric is right for any number, and many times slower.
            bound_type := CASE WHEN col.type = 'real'::regtype THEN 'float8'::regtype
                               WHEN col.type = 'bigint'::regtype AND 9e18 < ANY (SELECT abs(unnest(ends))) THEN 'numeric'::regtype
                               ELSE col.type END;
            IF col.type IN ('smallint'::regtype, 'int'::regtype, 'bigint'::regtype) THEN
                ends := ARRAY(SELECT round(unnest(ends)));
            END IF;
            FOR i IN 1..queries LOOP
                -- Each box constrains at most three columns, or nearly all would be empty.
                CONTINUE WHEN (i + col.n) % cardinality(columns) >= 3;
                low := @extschema@.kde_bound(col.type, least(ends[2 * i - 1], ends[2 * i]));
                high := @extschema@.kde_bound(col.type, greatest(ends[2 * i - 1], ends[2 * i]));
                boxes[i] := boxes[i] || jsonb_build_object(col.name, jsonb_build_array(low, high));
                filters[i] := format('%s AND %I BETWEEN %L::%5$s AND %4$L::%5$s', filters[i], col.name, low #>> '{}', high #>> '{}', bound_type);
            END LOOP;
        END LOOP;
        EXECUTE format('SELECT ARRAY[%s] FROM %s',
                       (SELECT string_agg(format('count(*) FILTER (WHERE %s)', f), ', ' ORDER BY n) FROM unnest(filters) WITH ORDINALITY u(f, n)), tbl)
            INTO exact;
        SELECT count(*), round(percentile_cont(0.5) WITHIN GROUP (ORDER BY error)::numeric, 6),
               round(percentile_cont(0.95) WITHIN GROUP (ORDER BY error)::numeric, 6),
               round(avg((truth BETWEEN e.low AND e.high)::int), 3), count(*) FILTER (WHERE truth NOT BETWEEN at_least AND at_most)
        INTO ranges, median_error, p95_error, coverage, bounds_broken
        FROM unnest(boxes, exact) u(box, truth), @extschema@.kde_estimate(tbl, box) e,
             LATERAL (SELECT abs(estimate - truth) / greatest(truth, 1) AS error) relative;
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION @extschema@.kde_check IS 'scans the table to measure its synopses'' errors and coverage on random ranges';
