-- A partial unique index does not show that its column identifies rows.
CREATE TABLE offices AS SELECT 'region ' || i % 8 AS region, i <= 8 AS is_head, (i % 1000)::float8 AS rent FROM generate_series(1, 50000) i;
CREATE UNIQUE INDEX one_head_a_region ON offices (region) WHERE is_head;
ANALYZE offices;
SELECT count(*) FROM kde_build('offices');
SELECT reason, served AS ok FROM kde_explain('SELECT region, avg(rent) FROM offices GROUP BY 1');
