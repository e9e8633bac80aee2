
-- Looking: densities, quantiles and plots of a synopsis, and a check of it against its table.

CREATE FUNCTION @extschema@.kde_density(tbl regclass, col text, points int DEFAULT 200, low float8 DEFAULT NULL, high float8 DEFAULT NULL)
    RETURNS TABLE (x float8, density float8) AS 'MODULE_PATHNAME' LANGUAGE C STABLE ROWS 200;
COMMENT ON FUNCTION @extschema@.kde_density IS 'a column''s density on an even grid; times are Unix seconds';

CREATE FUNCTION @extschema@.kde_quantiles(tbl regclass, col text, fractions float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
COMMENT ON FUNCTION @extschema@.kde_quantiles IS 'quantiles of a named column; times are Unix seconds';

-- BEGIN replaced in 1.2
CREATE FUNCTION @extschema@.kde_plot(tbl regclass, col text, width int DEFAULT 72, height int DEFAULT 12) RETURNS SETOF text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    axis record := @extschema@.kde_axis(tbl, col);
    -- By code point, so that this script loads in any encoding.
    blocks text[] := CASE WHEN getdatabaseencoding() = 'UTF8' AND pg_client_encoding() IN ('UTF8', 'SQL_ASCII')
                          THEN ' '::text || ARRAY(SELECT chr(9600 + k) FROM generate_series(1, 8) k) ELSE '{" ", ., ., ., :, :, :, "#", "#"}' END;
    heights float8[];
    rule text;
    labels text := '';
    tick record;
BEGIN
    IF (width BETWEEN 20 AND 500 AND height BETWEEN 2 AND 100) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = format('a plot of %s by %s is out of range', width, height),
            HINT = 'The width is 20 to 500, and the height 2 to 100.';
    END IF;
    heights := @extschema@.kde_heights(tbl, col, axis.low, axis.high, width);
    RETURN NEXT format('density of %s%s', axis.name, CASE WHEN axis.trimmed THEN ' (long tails cut at 0.5%)' END);
    RETURN QUERY SELECT rtrim(string_agg(blocks[1 + greatest(0, least(8, ceil(8 * (h * height - line) - 0.01)))], '' ORDER BY n))
                 FROM generate_series(0, height - 1) line, unnest(heights) WITH ORDINALITY u(h, n) GROUP BY line ORDER BY line DESC;
    rule := repeat('-', width);
    FOR tick IN SELECT least(floor(place * width), width - 1)::int AS at, label FROM @extschema@.kde_ticks(axis.type, axis.low, axis.high, greatest(width / 10, 2)) LOOP
        rule := overlay(rule PLACING '+' FROM tick.at + 1);
        IF labels = '' OR tick.at - length(tick.label) / 2 > length(labels) THEN
            labels := rpad(labels, tick.at - length(tick.label) / 2) || tick.label;
        END IF;
    END LOOP;
    RETURN NEXT rule;
    RETURN NEXT labels;
END $$;
COMMENT ON FUNCTION @extschema@.kde_plot IS 'draws a column''s density in text';

CREATE FUNCTION @extschema@.kde_svg(tbl regclass, col text) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    axis record;
BEGIN
    -- An array with no type is resolved as text.
    IF col LIKE '{%}' AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = tbl AND attname = col) THEN
        RETURN @extschema@.kde_svg(tbl, col::text[]);
    END IF;
    axis := @extschema@.kde_axis(tbl, col);
    RETURN @extschema@.kde_svg_frame(format('Density of %s%s', axis.name, CASE WHEN axis.trimmed THEN ' (long tails cut at 0.5%)' END),
        (SELECT format('<path d="M100 360 %s L700 360" fill="#cfe0f3" stroke="#1f5fa8" stroke-linejoin="round"/>',
                       string_agg(format('L%s %s', 99 + 2 * n, round((360 - 315 * h)::numeric, 1)), ' ' ORDER BY n))
         FROM unnest(@extschema@.kde_heights(tbl, col, axis.low, axis.high, 300)) WITH ORDINALITY u(h, n)) ||
        @extschema@.kde_svg_text(-200, 84, 'text-anchor="middle" transform="rotate(-90)"', 'density'),
        axis.name, axis.type, axis.low, axis.high);
END $$;
COMMENT ON FUNCTION @extschema@.kde_svg(regclass, text) IS 'draws a column''s density as an SVG curve';

CREATE FUNCTION @extschema@.kde_svg(tbl regclass, cols text[]) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
DECLARE
    names text[] := ARRAY(SELECT unnest(cols));
    x record;
    y record;
    tiles text;
BEGIN
    IF cardinality(names) = 1 THEN
        RETURN @extschema@.kde_svg(tbl, names[1]);
    ELSIF cardinality(names) <> 2 OR names[1] = names[2] THEN
        RAISE invalid_parameter_value USING MESSAGE = format('cannot draw the columns %s', cols),
            HINT = 'Give one column for a curve, or two different ones for a heat map.';
    END IF;
    x := @extschema@.kde_axis(tbl, names[1]);
    y := @extschema@.kde_axis(tbl, names[2]);
    -- Differences of running counts put a row on an edge in exactly one tile.
    WITH running AS (
        SELECT i, j, (@extschema@.kde_estimate(tbl, jsonb_build_object(
            x.name, jsonb_build_object('between', jsonb_build_array(
                @extschema@.kde_bound(x.type, x.low), @extschema@.kde_bound(x.type, x.low * (1 - i / 60.0) + x.high * (i / 60.0)))),
            y.name, jsonb_build_object('between', jsonb_build_array(
                @extschema@.kde_bound(y.type, y.low), @extschema@.kde_bound(y.type, y.low * (1 - j / 32.0) + y.high * (j / 32.0))))))).estimate AS rows
        FROM generate_series(1, 60) i, generate_series(1, 32) j),
    strips AS (SELECT i, j, rows - lag(rows, 1, 0) OVER (PARTITION BY j ORDER BY i) AS rows FROM running),
    cells AS (SELECT i, j, greatest(rows - lag(rows, 1, 0) OVER (PARTITION BY i ORDER BY j), 0) AS rows FROM strips),
    shaded AS (SELECT i, j, round(sqrt(rows / greatest(max(rows) OVER (), 1))::numeric, 2) AS shade FROM cells)
    SELECT string_agg(format('<rect x="%s" y="%s" width="10" height="10" opacity="%s"/>', 90 + 10 * i, 360 - 10 * j, shade), '' ORDER BY i, j)
    INTO tiles FROM shaded WHERE shade > 0;
    RETURN @extschema@.kde_svg_frame(
        format('Density of %s and %s%s', x.name, y.name, CASE WHEN x.trimmed OR y.trimmed THEN ' (long tails cut at 0.5%)' END),
        concat('<g fill="#123f78">', tiles, '</g>',
               (SELECT string_agg(format('<path d="M100 %s h-5" stroke="#333"/>', round(360 - 320 * place)) ||
                                  @extschema@.kde_svg_text(92, 364 - 320 * place, 'text-anchor="end"', label), '')
                FROM @extschema@.kde_ticks(y.type, y.low, y.high, 7)),
               @extschema@.kde_svg_text(-200, 14, 'text-anchor="middle" transform="rotate(-90)"', y.name)),
        x.name, x.type, x.low, x.high);
END $$;
COMMENT ON FUNCTION @extschema@.kde_svg(regclass, text[]) IS 'draws two columns'' joint density as an SVG heat map';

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
                boxes[i] := boxes[i] || jsonb_build_object(col.name, jsonb_build_object('between', jsonb_build_array(low, high)));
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
-- END replaced in 1.2

-- Internal: columns and bounds, for the plots and kde_check. PL/pgSQL finds a function only when it calls it, so
-- these can follow their callers.

CREATE FUNCTION @extschema@.kde_finite_quantiles(tbl regclass, col text, fractions float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
COMMENT ON FUNCTION @extschema@.kde_finite_quantiles IS 'internal: quantiles of the finite values, for plots';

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

-- Internal: the parts of a plot.

-- BEGIN replaced in 1.2
CREATE FUNCTION @extschema@.kde_axis(tbl regclass, col text, OUT name text, OUT type regtype, OUT low float8, OUT high float8, OUT trimmed bool)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    q float8[] := @extschema@.kde_finite_quantiles(tbl, col, '{0, 0.005, 0.995, 1}');
    bulk float8 := q[3] / 4 - q[2] / 4;
BEGIN
    SELECT c.name, c.type INTO name, type FROM @extschema@.kde_column(tbl, col) c;
    IF q IS NULL THEN
        RAISE no_data_found USING MESSAGE = format('column "%s" has no finite values to draw', name),
            HINT = 'Refresh the synopsis if the table has been loaded since.';
    END IF;
    -- A tail much longer than the bulk would squeeze the picture into a corner.
    low := CASE WHEN bulk > 0 AND q[2] / 2 - q[1] / 2 > bulk THEN q[2] ELSE q[1] END;
    high := CASE WHEN bulk > 0 AND q[4] / 2 - q[3] / 2 > bulk THEN q[3] ELSE q[4] END;
    trimmed := low > q[1] OR high < q[4];
    IF low = high THEN
        bulk := CASE WHEN @extschema@.kde_is_time(type) THEN 86400 WHEN low = 0 THEN 1 ELSE abs(low) / 1000 END;
        low := low - bulk;
        high := high + bulk;
    END IF;
END $$;
COMMENT ON FUNCTION @extschema@.kde_axis IS 'internal: the range that a plot shows';

CREATE FUNCTION @extschema@.kde_ticks(type regtype, low float8, high float8, most int) RETURNS TABLE (place float8, label text)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
DECLARE
    -- Numeric, since the span of two doubles may overflow one.
    first numeric := low::text;
    span numeric := high::text::numeric - first;
    zone text := CASE type WHEN 'timestamptz'::regtype THEN current_setting('TimeZone') ELSE 'UTC' END;
    step numeric;
    unit record;
BEGIN
    IF NOT @extschema@.kde_is_time(type) THEN
        step := '1e' || floor(log(span) - log(most::numeric));
        step := step * (SELECT min(m) FROM unnest('{1, 2, 5, 10}'::int[]) m WHERE step * m * most >= span OR m = 10);
        RETURN QUERY SELECT ((k * step - first) / span)::float8,
                            CASE WHEN length(trim_scale(k * step)::text) > 12 THEN (k * step)::float8::text ELSE trim_scale(k * step)::text END
                     FROM generate_series(ceil(first / step), floor((first + span) / step)) k;
        RETURN;
    END IF;
    SELECT u.field, u.pattern, (m || ' ' || u.field)::interval AS stride INTO unit
    FROM (VALUES ('microseconds', 'SS.US', '{1, 10, 100}'::int[]), ('milliseconds', 'MI:SS.MS', '{1, 10, 100}'),
                 ('second', 'HH24:MI:SS', '{1, 5, 15}'), ('minute', 'MM-DD HH24:MI', '{1, 5, 15}'), ('hour', 'MM-DD HH24:MI', '{1, 3, 6, 12}'),
                 ('day', 'YYYY-MM-DD', '{1, 2, 7, 14}'), ('month', 'YYYY-MM', '{1, 2, 3, 6}'),
                 ('year', 'YYYY', '{1, 2, 5, 10, 20, 50, 100, 500, 2000, 10000, 100000}')) u(field, pattern, multiples), unnest(multiples) m
    WHERE extract(epoch FROM (m || ' ' || u.field)::interval) * most >= span AND (type <> 'date'::regtype OR u.field IN ('day', 'month', 'year'))
    ORDER BY 3 LIMIT 1;
    RETURN QUERY SELECT ((extract(epoch FROM t AT TIME ZONE zone) - first) / span)::float8, to_char(t, unit.pattern)
                 FROM generate_series(date_trunc(unit.field, to_timestamp(low) AT TIME ZONE zone), to_timestamp(high) AT TIME ZONE zone, unit.stride) t
                 WHERE extract(epoch FROM t AT TIME ZONE zone) >= first;
END $$;
COMMENT ON FUNCTION @extschema@.kde_ticks IS 'internal: round marks on an axis, placed from 0 to 1';

CREATE FUNCTION @extschema@.kde_heights(tbl regclass, col text, low float8, high float8, points int) RETURNS float8[] LANGUAGE sql STABLE
    RETURN (SELECT (array_agg(height ORDER BY n))[2:points + 1]
            FROM (SELECT n, coalesce(density / nullif(max(density) OVER (), 0), 0) AS height
                  FROM @extschema@.kde_density(tbl, col, points + 2, low, high) WITH ORDINALITY d(x, density, n)) scaled);
COMMENT ON FUNCTION @extschema@.kde_heights IS 'internal: a density curve scaled to a peak of 1';

CREATE FUNCTION @extschema@.kde_svg_text(x float8, y float8, attributes text, content text) RETURNS text LANGUAGE sql STABLE
    RETURN format('<text x="%s" y="%s" %s>%s</text>', round(x), round(y), attributes,
                  regexp_replace(replace(replace(replace(content, '&', '&amp;'), '<', '&lt;'), '>', '&gt;'), '[[:cntrl:]]', '?', 'g'));
COMMENT ON FUNCTION @extschema@.kde_svg_text IS 'internal: an SVG text element, with its content escaped';

-- The drawing area is 600 by 320, with its lower left corner at (100, 360).
CREATE FUNCTION @extschema@.kde_svg_frame(title text, drawing text, name text, type regtype, low float8, high float8) RETURNS text LANGUAGE sql STABLE
    RETURN concat('<svg xmlns="http://www.w3.org/2000/svg" width="740" height="420" viewBox="0 0 740 420" font-family="sans-serif" font-size="12">',
                  '<rect width="740" height="420" fill="white"/>', @extschema@.kde_svg_text(100, 24, 'font-size="15"', title), drawing,
                  '<path d="M100 40V360H700" fill="none" stroke="#333"/>',
                  (SELECT string_agg(format('<path d="M%s 360v5" stroke="#333"/>', round(100 + 600 * place)) ||
                                     @extschema@.kde_svg_text(100 + 600 * place, 380, 'text-anchor="middle"', label), '')
                   FROM @extschema@.kde_ticks(type, low, high, 7)),
                  @extschema@.kde_svg_text(400, 406, 'text-anchor="middle"', name), '</svg>');
COMMENT ON FUNCTION @extschema@.kde_svg_frame IS 'internal: an SVG with a title and a horizontal axis';
-- END replaced in 1.2
