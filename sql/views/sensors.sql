-- Each temperature reading, once.
SELECT `time`, site, tag_id AS sensor_id, location, temp, rowtime
FROM {feed}
WHERE for_view = 'sensors'
