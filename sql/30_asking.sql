
CREATE FUNCTION kde_estimate(tbl regclass, box jsonb, agg text DEFAULT 'count', col text DEFAULT NULL,
    confidence float8 DEFAULT 0.95,
    OUT estimate float8, OUT low float8, OUT high float8, OUT at_least float8, OUT at_most float8)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL RESTRICTED COST 100;
COMMENT ON FUNCTION kde_estimate IS 'count, sum or avg over a box, with a confidence interval and certain bounds';

CREATE FUNCTION kde_approximate(enabled bool DEFAULT true, max_error float8 DEFAULT NULL) RETURNS bool
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION kde_approximate IS 'lets synopses answer plain count, sum and avg on this connection';

CREATE FUNCTION kde_support(internal) RETURNS internal AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION kde_support IS 'internal: loads the library while the planner costs an approx_ aggregate';

-- The approx_ functions have one form for each type in which SQL compares a column with its bounds.
-- Typed forms, unlike "any", let a client send a parameter without naming its type.
DO $generate$
DECLARE
    c_function CONSTANT text := $$CREATE FUNCTION @extschema@.%1$s(%2$s) RETURNS %3$s AS 'MODULE_PATHNAME', %4$L LANGUAGE C %5$s;
                                  COMMENT ON FUNCTION @extschema@.%1$s(%2$s) IS %6$L$$;
    aggregate CONSTANT text := $$CREATE AGGREGATE @extschema@.%1$s(%2$s) (%3$s, PARALLEL = SAFE);
                                 COMMENT ON AGGREGATE @extschema@.%1$s(%2$s) IS %4$L$$;
    step CONSTANT text := 'IMMUTABLE PARALLEL SAFE SUPPORT @extschema@.kde_support';
    part CONSTANT text := 'internal: part of the approx_ aggregates when they scan';
    numbers CONSTANT text[] := '{bigint, numeric, float8}';
    times CONSTANT text[] := '{date, timestamp, timestamptz}';
    type text;
    kind text;
    arguments text;
    state text;
    fractions text;
BEGIN
    -- Only pg_catalog: another role may have put functions in the extension's schema.
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

    FOREACH arguments IN ARRAY ARRAY['*', '"any"'] || ARRAY(SELECT format('%1$s, %1$s, %1$s', t) FROM unnest(numbers || times) t) LOOP
        EXECUTE format(c_function, 'kde_count_step', concat_ws(', ', 'bigint', nullif(arguments, '*')), 'bigint', 'kde_count_step', step, part);
        EXECUTE format(aggregate, 'approx_count', arguments,
                       'SFUNC = @extschema@.kde_count_step, STYPE = bigint, INITCOND = 0, COMBINEFUNC = int8pl',
                       'count, from a synopsis where one serves; three arguments are a column and its range');
    END LOOP;

    FOREACH kind IN ARRAY ARRAY['sum', 'avg'] LOOP
        FOREACH type IN ARRAY numbers LOOP
            state := CASE WHEN type <> 'float8' THEN 'internal' WHEN kind = 'sum' THEN 'float8' ELSE 'float8[]' END;
            IF state = 'internal' THEN
                EXECUTE format(c_function, format('kde_%s_%s', type, kind), state, 'float8', format('kde_%s_%s', type, kind), 'IMMUTABLE PARALLEL SAFE', part);
            END IF;
            FOREACH arguments IN ARRAY ARRAY[type, format('%1$s, %1$s, %1$s', type)] LOOP
                EXECUTE format(c_function, format('kde_%s_step', kind), state || ', ' || arguments, state, 'kde_sum_step', step, part);
                EXECUTE format(aggregate, 'approx_' || kind, arguments,
                    format('SFUNC = @extschema@.kde_%s_step, STYPE = %s, ', kind, state) || CASE state
                        WHEN 'float8' THEN 'COMBINEFUNC = float8pl'
                        WHEN 'float8[]' THEN 'INITCOND = ''{0,0,0}'', COMBINEFUNC = float8_combine, FINALFUNC = float8_avg'
                        ELSE format('FINALFUNC = @extschema@.kde_%s_%s, COMBINEFUNC = %3$s_combine, SERIALFUNC = %3$s_serialize, '
                                    'DESERIALFUNC = %3$s_deserialize', type, kind, CASE type WHEN 'bigint' THEN 'int8_avg' ELSE 'numeric_avg' END) END,
                    kind || ', from a synopsis where one serves; three arguments are a column and its range');
            END LOOP;
        END LOOP;
    END LOOP;

    FOREACH type IN ARRAY times || '{float8}' LOOP
        FOREACH fractions IN ARRAY ARRAY['', '[]'] LOOP
            arguments := format('%s, float8%s', type, fractions);
            kind := format('kde_%s_quantile%s', type, replace(fractions, '[]', 's'));
            EXECUTE format(c_function, 'kde_quantile_step', 'internal, ' || arguments, 'internal', 'kde_quantile_step', step, part);
            EXECUTE format(c_function, kind, 'internal', type || fractions, 'kde_quantile_result', 'IMMUTABLE STRICT PARALLEL SAFE', part);
            EXECUTE format(aggregate, 'approx_quantile', arguments,
                           format('SFUNC = @extschema@.kde_quantile_step, STYPE = internal, FINALFUNC = @extschema@.%s', kind),
                           'one quantile or an array of them, from a synopsis where one serves');
        END LOOP;
    END LOOP;

    FOREACH kind IN ARRAY ARRAY['count', 'sum', 'avg'] LOOP
        FOREACH type IN ARRAY numbers || times || '{text}' LOOP
            FOREACH arguments IN ARRAY ARRAY['tbl regclass, col text', 'col text'] LOOP
                EXECUTE format(c_function, 'approx_' || kind, format('%s, low %2$s, high %2$s', arguments, type),
                               CASE kind WHEN 'count' THEN 'bigint' ELSE 'float8' END, format('kde_%s_by_name', kind),
                               'STABLE PARALLEL RESTRICTED COST 100', kind || ' of a named column over a range, from its synopsis');
            END LOOP;
        END LOOP;
    END LOOP;
END $generate$;
