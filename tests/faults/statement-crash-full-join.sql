-- The large table may be a side of a FULL JOIN.
CREATE TABLE fj_fact AS SELECT i % 10 AS shop FROM generate_series(1, 100000) i;
CREATE TABLE fj_dim AS SELECT * FROM (VALUES (1, 'a'), (99, 'b')) v(shop, name);
ANALYZE fj_fact, fj_dim;
SELECT rows FROM kde_build('fj_fact', '{}', group_by => '{shop}');
SELECT kde_approximate(true, 0.05);
SELECT count(*) BETWEEN 95001 AND 105001 AS ok FROM fj_fact f FULL JOIN fj_dim d ON f.shop = d.shop;
