-- kde_build(tbl) fits a table of orders, as a web framework lays it out, into its default room.
SELECT setseed(0.2);
CREATE TYPE order_status AS ENUM ('pending', 'paid', 'shipped', 'delivered', 'cancelled', 'refunded');
CREATE TABLE customers (id bigint PRIMARY KEY);
CREATE TABLE stores (id bigint PRIMARY KEY);
INSERT INTO customers SELECT generate_series(1, 20000);
INSERT INTO stores SELECT generate_series(1, 40);
CREATE TABLE orders (id bigserial PRIMARY KEY, uuid uuid NOT NULL DEFAULT gen_random_uuid() UNIQUE,
    customer_id bigint NOT NULL REFERENCES customers, store_id bigint NOT NULL REFERENCES stores,
    status order_status NOT NULL, currency varchar(3), total numeric(12, 2) NOT NULL, tax numeric(12, 2),
    discount numeric(12, 2), items_count int, gift boolean, notes text, metadata jsonb, lock_version int DEFAULT 0,
    created_at timestamp(6) NOT NULL, updated_at timestamp(6) NOT NULL, deleted_at timestamp(6));
INSERT INTO orders (customer_id, store_id, status, currency, total, tax, discount, items_count, gift, notes, metadata,
                    lock_version, created_at, updated_at, deleted_at)
SELECT 1 + floor(20000 * random() ^ 2),
       1 + floor(40 * random() ^ 2),
       (enum_range(NULL::order_status))[1 + floor(6 * random() ^ 1.5)],
       (ARRAY['USD', 'EUR', 'GBP'])[1 + floor(3 * random() ^ 2)],
       total, total * 0.19, CASE WHEN random() < 0.2 THEN total * 0.1 ELSE 0 END,
       1 + floor(8 * random() ^ 3),
       random() < 0.05,
       CASE WHEN random() < 0.1 THEN md5(i::text) END,
       jsonb_build_object('channel', (ARRAY['web', 'ios', 'android'])[1 + i % 3], 'ref', i),
       floor(3 * random()),
       created, created + random() * interval '5 days', CASE WHEN random() < 0.02 THEN created + interval '9 days' END
FROM (SELECT i, exp(2 + 3 * random() + 2 * random() ^ 4)::numeric AS total,
             timestamp '2026-12-22 04:00' - interval '730 days' * (1 - sqrt(i / 200000.0)) AS created
      FROM generate_series(1, 200000) i) numbered;
ANALYZE orders;
SELECT sum(bytes) AS bytes FROM kde_build('orders') \gset
SELECT :bytes <= 16e6 AND served AS ok FROM kde_explain('SELECT status, sum(total) FROM orders GROUP BY 1');
