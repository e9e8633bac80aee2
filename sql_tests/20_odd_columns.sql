SET client_min_messages = warning;
CREATE DOMAIN cents AS numeric(12, 2);
CREATE TABLE odd AS
SELECT NULL::int AS all_null, 7::smallint AS constant, CASE WHEN i % 10 = 0 THEN i ELSE 0 END AS mostly_zero,
       CASE i WHEN 1 THEN 'NaN' WHEN 2 THEN 'Infinity' WHEN 3 THEN '-Infinity' WHEN 4 THEN NULL ELSE noise(i, 1) END::float8 AS specials,
       noise(i, 2) * 1e-200 AS tiny, (noise(i, 3) - 0.5) * 1e308 * 3 AS huge, (noise(i, 4) * 10)::real AS single,
       CASE i WHEN 1 THEN 9223372036854775807 WHEN 2 THEN -9223372036854775808 ELSE 9007199254740992 + i END::bigint AS big,
       timestamptz '2024-01-01 00:00+00' + i * interval '1 microsecond' AS micro,
       CASE i WHEN 1 THEN 'infinity' WHEN 2 THEN '-infinity' ELSE date '2000-01-01' + i % 900 END AS day,
       (noise(i, 5) * 500)::cents AS price, CASE i WHEN 9 THEN 'NaN' WHEN 4999 THEN 0.00001 ELSE i END::numeric AS late_scale,
       i / 7.0 + 1e9 AS many_digits, CASE i WHEN 2500 THEN 1e15 ELSE noise(i, 6) END AS outlier, i AS "Mixed ""Case"
FROM generate_series(1, 5000) i;

-- Compares ranges between the column's own values with a scan. Sums are left out where SQL has none.
CREATE FUNCTION verdict(col text, points int, OUT exact_counts bool, OUT bounded bool, OUT whole_range bool, OUT sums bool) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM kde_build('odd', col, sample_size => points);
    EXECUTE format($q$
        WITH ends AS (SELECT DISTINCT v FROM (SELECT %1$I AS v, row_number() OVER (ORDER BY %1$I) AS n FROM odd) s WHERE n %% 701 = 1 OR n > 4997 OR n < 4),
        ranges AS (SELECT e.*, a.v AS low_end, b.v AS high_end, (SELECT count(*) FROM odd WHERE %1$I BETWEEN a.v AND b.v) AS truth,
                          (SELECT approx_count(%1$I, a.v, b.v) FROM odd) AS aggregate
                   FROM ends a, ends b, kde_estimate('odd', jsonb_build_object(%1$L, jsonb_build_array(a.v::text, b.v::text))) e
                   WHERE a.v IS NOT NULL AND b.v IS NOT NULL)
        SELECT bool_and(aggregate = truth), bool_and(truth BETWEEN at_least AND at_most AND abs(aggregate - estimate) <= 0.5 AND abs(estimate - truth) < 25),
               (SELECT approx_count(%1$I) FROM odd) = (SELECT count(%1$I) FROM odd) FROM ranges$q$, col)
        INTO exact_counts, bounded, whole_range;
    IF col NOT IN ('micro', 'day', 'huge') THEN
        EXECUTE format('SELECT a IS NOT DISTINCT FROM e OR abs(a - e) <= 1e-12 * abs(e) FROM (SELECT approx_sum(%1$I) FROM odd) x(a), (SELECT sum(%1$I %2$s)::float8 FROM odd) y(e)',
                       col, CASE col WHEN 'single' THEN '::float8' END) INTO sums;
    END IF;
END $$;

SELECT attname, whole.*, cells.bounded, cells.whole_range, cells.sums
FROM pg_attribute, verdict(attname, 8192) whole, verdict(attname, 256) cells WHERE attrelid = 'odd'::regclass AND attnum > 0 ORDER BY attnum;

-- NaN and the infinities add as in SQL, and a sum that overflows is SQL's error.
SELECT approx_sum(specials, '-Infinity', 0), approx_sum(specials, 0, 'Infinity'), approx_avg(specials, '-Infinity', 'Infinity'),
       approx_sum(specials, 0, 'NaN'), approx_count(specials, 'NaN', 'NaN') FROM odd;
SELECT approx_sum(huge, 0, 'Infinity') FROM odd;
SELECT approx_avg(huge, 0, 'Infinity') BETWEEN 7e307 AND 8e307 AS average_fits FROM odd;
SELECT approx_count(big, 9007199254740995, 9007199254740996) AS past_2_to_53 FROM odd;

CREATE TABLE tiny (x int);
SELECT rows, points FROM kde_build('tiny', 'x');
SELECT approx_count(*), approx_sum(x), approx_quantile(x, 0.5) FROM tiny;
INSERT INTO tiny VALUES (3);
RESET client_min_messages;
SELECT rows, points FROM kde_build('tiny', 'x');
SELECT approx_count(*), approx_sum(x), approx_quantile(x, 0.5) FROM tiny;
DROP TABLE odd, tiny;
