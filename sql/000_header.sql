\echo Use "CREATE EXTENSION kdeaqp" or "ALTER EXTENSION kdeaqp UPDATE" to load this file. \quit

-- This runs as a superuser, in a schema that others may write to. So it resolves no name and no operator outside
-- pg_catalog, and names its own objects in full.
SELECT pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
