-- pg_dump, ALTER TABLE and kde_drop work after a type that a stored expression names is renamed.
CREATE TYPE state AS ENUM ('new', 'paid');
CREATE TABLE orders AS SELECT (enum_range(NULL::state))[1 + i % 2] AS s, i % 7 AS v FROM generate_series(1, 20000) i;
SELECT rows FROM kde_build('orders', 'v', group_by => ARRAY[$$s = 'paid'$$]);
ALTER TYPE state RENAME TO order_state;
\set dumped `pg_dump :'DBNAME' >/dev/null && echo true || echo false`
ALTER TABLE orders ADD COLUMN note text;
SELECT kde_drop('orders');
SELECT :dumped AS ok;
