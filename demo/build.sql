CREATE EXTENSION kdeaqp;
SET client_min_messages = warning;
\echo
\echo '== SELECT kde_build(''nyc''), on the 336,776 flights of a star schema'
SELECT count(*) AS synopses, pg_size_pretty(sum(bytes)) AS size FROM kde_build('nyc');
