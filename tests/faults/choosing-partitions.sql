-- kde_build(tbl) fits all the partitions of a table that has one for each month into its default room.
CREATE TABLE payments (paid_at timestamptz NOT NULL, account_id int, merchant_id int, method text, state text,
    country text, amount_cents bigint, fee_cents int) PARTITION BY RANGE (paid_at);
SELECT format('CREATE TABLE payments_%s PARTITION OF payments FOR VALUES FROM (%L) TO (%L)', m,
              date '2024-01-01' + m * interval '1 month', date '2024-01-01' + (m + 1) * interval '1 month')
FROM generate_series(0, 26) m \gexec
CREATE TABLE payments_default PARTITION OF payments DEFAULT;
SELECT setseed(0.6);
INSERT INTO payments
SELECT timestamptz '2024-01-01' + i * interval '5 min', 1 + floor(40000 * random()), 1 + floor(300 * random() ^ 3),
       'm' || floor(4 * random() ^ 2), 's' || floor(3 * random() ^ 6), 'c' || floor(20 * random() ^ 3),
       amount, amount * 0.029 + 30
FROM (SELECT i, exp(5 + 4 * random() + 2 * random() ^ 5)::bigint AS amount FROM generate_series(1, 200000) i) numbered;
ANALYZE payments;
SELECT sum(bytes) AS bytes FROM kde_build('payments') \gset
SELECT :bytes <= 16e6 AND served AS ok FROM kde_explain('SELECT method, sum(amount_cents) FROM payments GROUP BY 1');
