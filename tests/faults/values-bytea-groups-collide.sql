-- Group values of different lengths stay apart, even where the longer one spells the shorter one's length and bytes.
CREATE TABLE tokens AS SELECT CASE WHEN i % 2 = 0 THEN '\x01020304' ELSE '\x0400000001020304' END::bytea AS token FROM generate_series(1, 20000) i;
ANALYZE tokens;
SELECT rows FROM kde_build('tokens', '{}', group_by => '{token}');
SELECT kde_approximate(true, 0.05);
SELECT count(*) FILTER (WHERE token = '\x0400000001020304') AS long, count(*) FILTER (WHERE token = '\x01020304') AS short FROM tokens \gset
SELECT :long, :short, :long = 10000 AND :short = 10000 AS ok;
