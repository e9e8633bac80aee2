SELECT rows FROM kde_build('trips', ARRAY['delay', 'departed'], group_by => '{origin}', sample_size => 512);
\set SHOW_CONTEXT never
SELECT kde_build('trips', 'origin');
\echo :SQLSTATE
SELECT kde_build('trips', 'nothing');
\echo :SQLSTATE
SELECT kde_build('trips', 'delay, fare');
SELECT kde_build('trips', ARRAY['delay', 'DELAY']);
SELECT kde_build('trips', '{}'::text[]);
SELECT kde_build('trips', array_fill('delay'::text, '{17}'));
SELECT kde_build('trips', 'delay', method => 'magic');
\echo :SQLSTATE
SELECT kde_build('trips', 'delay', sample_size => 2000000000);
SELECT kde_build('trips', 'delay', sample_size => 0);
SELECT kde_build('trips', 'delay', scan => NULL);
CREATE TABLE many AS SELECT i FROM generate_series(0, 200000) i;
SELECT kde_build('many', '{}', group_by => '{i}');
\echo :SQLSTATE
SELECT kde_build('trips', ARRAY['delay', 'fare'], bandwidth => '{{1, 2}, {2, 1}}');
SELECT kde_build('trips', ARRAY['delay', 'fare'], bandwidth => '{1}');
SELECT kde_build('kde_synopses', 'bytes');

SELECT kde_estimate('trips', '[1, 2]');
SELECT kde_estimate('trips', '{"nothing": [1, 2]}');
SELECT kde_estimate('trips', '{"fare": [1, 2]}');
SELECT kde_estimate('trips', '{"delay": 5}');
SELECT kde_estimate('trips', '{"delay": [1, 2, 3]}');
SELECT kde_estimate('trips', '{"delay": ["soon", 2]}');
SELECT kde_estimate('trips', '{"departed": [1, 2]}');
SELECT kde_estimate('trips', '{}', 'median');
SELECT kde_estimate('trips', '{}', 'sum');
SELECT kde_estimate('trips', '{}', 'sum', 'departed');
SELECT kde_estimate('trips', '{}', confidence => 95);
SELECT approx_count('trips', 'departed', 1, 2);
SELECT approx_quantile(delay, 50) FROM trips;
SELECT kde_approximate(true, -1);
SELECT kde_scan('\x00', delay) FROM trips;
SELECT kde_pilot(NULL, delay) FROM trips;

-- The earlier synopsis is still there.
SELECT columns, group_by, row_count FROM kde_synopses;
SELECT kde_drop('trips');
