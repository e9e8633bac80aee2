-- pg_read_all_data finds no group in the catalog that the table's policy hides from it.
CREATE ROLE all_data_reader IN ROLE pg_read_all_data;
CREATE TABLE patients AS SELECT CASE WHEN i % 2 = 0 THEN 'listed' ELSE 'confidential' END AS ward, i % 90 AS age FROM generate_series(1, 2000) i;
ALTER TABLE patients ENABLE ROW LEVEL SECURITY;
CREATE POLICY listed_only ON patients USING (ward = 'listed');
SELECT rows FROM kde_build('patients', 'age', group_by => '{ward}');
SET ROLE all_data_reader;
CREATE FUNCTION pg_temp.rows_that_show(word text) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT count(*) FROM kdeaqp_catalog.stored s WHERE strpos(s::text, word) > 0 OR strpos(s::text, encode(word::bytea, 'hex')) > 0);
EXCEPTION WHEN insufficient_privilege THEN
    RETURN 0;
END $$;
SELECT shown, shown = 0 AND NOT EXISTS (SELECT FROM patients WHERE ward = 'confidential') AS ok FROM pg_temp.rows_that_show('confidential') shown;
