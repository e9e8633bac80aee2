-- flights by day in March
SELECT scheduled::date, count(*) FROM nyc WHERE scheduled BETWEEN '2013-03-01' AND '2013-04-01' GROUP BY 1 ORDER BY 1;
-- weekly delay by airport
SELECT date_trunc('week', scheduled), origin, avg(dep_delay) FROM nyc GROUP BY 1, 2 ORDER BY 1, 2;
-- top airlines, by a join
SELECT a.name, sum(distance) FROM nyc JOIN nyc_airlines a USING (carrier) GROUP BY 1 ORDER BY 2 DESC LIMIT 4;
-- share of late departures
SELECT origin, 100.0 * count(*) FILTER (WHERE dep_delay > 15) / count(dep_delay) FROM nyc GROUP BY 1 ORDER BY 1;
-- change by month
SELECT month, miles - lag(miles) OVER (ORDER BY month) FROM (SELECT to_char(scheduled, 'YYYY-MM') AS month, sum(distance) AS miles FROM nyc GROUP BY 1) m ORDER BY 1;
-- histogram of delays
SELECT floor(arr_delay / 20.0) * 20, count(*) FROM nyc WHERE arr_delay BETWEEN -60 AND 119 GROUP BY 1 ORDER BY 1;
-- median and spread
SELECT origin, percentile_cont(0.5) WITHIN GROUP (ORDER BY air_time), stddev(air_time) FROM nyc GROUP BY 1 ORDER BY 1;
-- seats by maker
SELECT manufacturer, sum(seats) FROM nyc JOIN nyc_planes USING (tailnum) GROUP BY 1 ORDER BY 2 DESC LIMIT 5;
-- any two minutes
SELECT origin, count(*) FROM nyc WHERE scheduled BETWEEN '2013-05-03 07:13' AND '2013-07-19 16:41' GROUP BY 1 ORDER BY 1;
-- two ranges at once
SELECT 'long and late', count(*) FROM nyc WHERE distance > 1000 AND dep_delay > 0;
