-- kde_build(tbl) fits an ordinary table of web events into its default room.
SELECT setseed(0.3);
CREATE TABLE events (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, occurred_at timestamptz NOT NULL, user_id bigint,
    session_id uuid, event_name text, path text, referrer text, country char(2), device text, browser text,
    status_code smallint, duration_ms int, ip inet, props jsonb);
INSERT INTO events (occurred_at, user_id, session_id, event_name, path, referrer, country, device, browser, status_code,
                    duration_ms, ip, props)
SELECT timestamptz '2026-12-22 04:00+00' - interval '90 days' * (1 - i / 200000.0) - random() * interval '30 s',
       CASE WHEN random() < 0.7 THEN 1 + floor(30000 * random() ^ 2) END,
       md5((i / 6)::text)::uuid,
       (ARRAY['view', 'click', 'search', 'cart', 'signup', 'purchase'])[1 + floor(6 * random() ^ 4)],
       '/p/' || floor(800 * random() ^ 4),
       CASE WHEN random() < 0.5 THEN 'site' || floor(30 * random() ^ 3) || '.example' END,
       chr(65 + k / 26) || chr(65 + k % 26),
       (ARRAY['mobile', 'desktop', 'tablet'])[1 + floor(3 * random() ^ 2)],
       'b' || floor(7 * random() ^ 3),
       (ARRAY[200, 304, 302, 404, 500])[1 + floor(5 * random() ^ 8)],
       exp(3 + 2 * random() + 3 * random() ^ 6),
       '192.0.2.0'::inet + i % 250,
       jsonb_build_object('ab', i % 2)
FROM (SELECT i, floor(90 * random() ^ 4)::int AS k FROM generate_series(1, 200000) i) numbered;
ANALYZE events;
SELECT sum(bytes) AS bytes FROM kde_build('events') \gset
SELECT :bytes <= 16e6 AND served AS ok FROM kde_explain('SELECT event_name, avg(duration_ms) FROM events GROUP BY 1');
