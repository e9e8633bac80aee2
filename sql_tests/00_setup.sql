-- Shared by the other tests. Values come from a hash, so they are the same on every server.
CREATE FUNCTION noise(i bigint, stream int) RETURNS float8 LANGUAGE sql IMMUTABLE
    RETURN (('x' || substr(md5(i || '/' || stream), 1, 7))::bit(28)::int + 0.5) / 268435456::float8;

CREATE FUNCTION uses_synopsis(query text) RETURNS bool LANGUAGE plpgsql SET client_min_messages = error AS $$
DECLARE
    plan json;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT json) ' || query INTO plan;
    RETURN plan::text LIKE '%kdeaqp%';
END $$;

CREATE TABLE trips AS
SELECT i AS id, floor(-40 * ln(noise(i, 1)))::int - 15 AS delay,
       round((100 + 2000 * noise(i, 2) ^ 2)::numeric, 2) AS fare,
       timestamp '2024-01-01' + i * interval '3 minutes' AS departed,
       CASE WHEN i = 777 THEN 'rare' WHEN i % 50 = 0 THEN NULL ELSE chr(97 + floor(5 * noise(i, 3) ^ 2)::int) END AS origin
FROM generate_series(1, 60000) i;
ANALYZE trips;
