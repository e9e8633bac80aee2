CREATE TABLE nyc (scheduled timestamptz, carrier text, flight int, tailnum text, origin text, dest text, dep_time int,
    dep_delay int, arr_time int, arr_delay int, air_time int, distance int, cancelled boolean);
CREATE TABLE nyc_airlines (carrier text PRIMARY KEY, name text);
CREATE TABLE nyc_airports (faa text PRIMARY KEY, name text, lat float8, lon float8, alt int, tzone text);
CREATE TABLE nyc_planes (tailnum text PRIMARY KEY, year int, manufacturer text, model text, engines int, seats int);
