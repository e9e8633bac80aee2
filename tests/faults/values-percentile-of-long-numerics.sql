-- percentile_disc of numerics with more digits than a double is a value that rows have.
CREATE TABLE shares AS SELECT (i % 200 + 1) / 7.0::numeric(30, 22) AS share FROM generate_series(1, 20000) i;
ANALYZE shares;
SELECT rows FROM kde_build('shares', 'share');
SELECT kde_approximate(true, 0.05);
SELECT count(*) AS found
FROM (SELECT * FROM shares WHERE share = (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY share) FROM shares) OFFSET 0) middle \gset
SELECT :found, :found = 100 AS ok;
