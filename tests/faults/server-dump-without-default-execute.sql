-- An ordinary owner's pg_dump works where default privileges withhold EXECUTE from PUBLIC.
DROP EXTENSION kdeaqp;
CREATE ROLE dumping_owner;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
CREATE EXTENSION kdeaqp;
CREATE TABLE notes AS SELECT i FROM generate_series(1, 100) i;
ALTER TABLE notes OWNER TO dumping_owner;
\set dumped `pg_dump --role dumping_owner :'DBNAME' >/dev/null && echo true || echo false`
SELECT :dumped AS ok;
