-- Swapping an enum's labels is noticed when the group column is an array of a domain over the enum.
CREATE TYPE level AS ENUM ('low', 'middle', 'high');
CREATE DOMAIN tag AS level;
CREATE TABLE tickets AS
SELECT CASE WHEN i % 4 = 0 THEN '{middle}' ELSE '{low}' END::tag[] AS tags FROM generate_series(1, 20000) i;
ANALYZE tickets;
SELECT rows FROM kde_build('tickets', '{}', group_by => '{tags}');
ALTER TYPE level RENAME VALUE 'low' TO 'spare';
ALTER TYPE level RENAME VALUE 'high' TO 'low';
ALTER TYPE level RENAME VALUE 'spare' TO 'high';
SELECT kde_approximate(true, 0.05);
SELECT count(*) AS found FROM tickets WHERE tags = '{low}' \gset
SELECT :found, :found = 0 AS ok;
