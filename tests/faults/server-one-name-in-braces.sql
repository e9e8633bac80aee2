-- An untyped '{x}' is a list of one column, as '{}' is a list of none.
CREATE TABLE points AS SELECT i % 100 AS x, i % 3 AS g FROM generate_series(1, 2000) i;
SELECT rows FROM kde_build('points', '{}', group_by => '{g}');
SELECT rows FROM kde_build('points', '{x}');
SELECT count(*) = 1 AS ok FROM kde_synopses WHERE columns = '{x}';
