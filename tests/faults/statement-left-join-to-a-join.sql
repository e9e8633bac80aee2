-- The large table may be joined to a join.
CREATE TABLE lj_fact AS SELECT i % 10 AS shop FROM generate_series(1, 100000) i;
CREATE TABLE lj_shop AS SELECT i AS shop, i % 2 AS tier FROM generate_series(0, 9) i;
CREATE TABLE lj_tier AS SELECT 1 AS tier, 'gold'::text AS label;
ANALYZE lj_fact, lj_shop, lj_tier;
SELECT rows FROM kde_build('lj_fact', '{}', group_by => '{shop}');
SELECT kde_approximate(true, 0.05);
SELECT count(t.label) BETWEEN 47500 AND 52500 AS ok
FROM lj_fact f LEFT JOIN (lj_shop s JOIN lj_tier t ON t.tier = s.tier) ON s.shop = f.shop;
