-- max() of arithmetic on a float column is the server's to the last bit, so a join on it finds every station.
CREATE TABLE readings AS
SELECT i % 200 AS station, ((i * 7919::bigint) % 40009 / 9973.0 + i % 200 / 8.0)::float8 AS celsius FROM generate_series(1, 100000) i;
ANALYZE readings;
SELECT rows FROM kde_build('readings', '{}', group_by => '{station}', measures => '{celsius}');
SELECT kde_approximate(true, 0.05);
SELECT count(DISTINCT r.station) AS found
FROM readings r
JOIN (SELECT station, max(celsius * 1.8 + 32) AS warmest FROM readings GROUP BY 1) m
  ON m.station = r.station AND m.warmest = r.celsius * 1.8 + 32 \gset
SELECT :found, :found = 200 AS ok;
