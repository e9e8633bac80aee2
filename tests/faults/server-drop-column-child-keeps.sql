-- ALTER TABLE ONLY parent DROP COLUMN leaves the child its column, and so its synopsis.
CREATE TABLE parent (id int, amount int);
CREATE TABLE child () INHERITS (parent);
INSERT INTO child SELECT i, i % 100 FROM generate_series(1, 20000) i;
SELECT rows FROM kde_build('child', 'amount');
ALTER TABLE ONLY parent DROP COLUMN amount;
SELECT count(*), count(*) = 1 AS ok FROM kde_synopses WHERE table_name = 'child'::regclass;
