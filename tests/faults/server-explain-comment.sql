-- An apostrophe in a comment opens no string, so the parameters after it are found.
CREATE TABLE sales AS
SELECT 'shop ' || i % 5 AS shop, timestamptz '2020-01-01' + i * interval '1 min' AS sold, i % 100 AS amount FROM generate_series(1, 50000) i;
ANALYZE sales;
SELECT count(*) = 1 AS advised FROM kde_advise(ARRAY[$q$-- today's sales
SELECT shop, count(*) FROM sales WHERE sold > now() - interval $1 GROUP BY shop$q$]) \gset
SELECT rows FROM kde_build('sales', 'amount', group_by => '{shop}');
SELECT served AND :'advised' AS ok FROM kde_explain($q$-- each shop's large sales
SELECT shop, count(*) FROM sales WHERE amount > $1 GROUP BY shop$q$);
