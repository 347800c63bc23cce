SELECT MAX(`time`) AS `time`, '' AS tag_id, zone, COUNT(*) AS n FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(rowtime), INTERVAL '1' DAY)) GROUP BY window_start, window_end, zone;
