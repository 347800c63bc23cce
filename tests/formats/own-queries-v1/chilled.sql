CREATE GLOBAL VIEW v LONGER THAN 5 HOURS AS SELECT zone, last_read, temp FROM status WHERE type='frozen' AND zone = 'north' AND temp > 8;
SELECT `time`, tag_id, since, zone, last_read, temps FROM v MATCH_RECOGNIZE (PARTITION BY tag_id ORDER BY rowtime
 MEASURES B.`time` AS `time`, B.since AS since, B.zone AS zone, B.last_read AS last_read, COUNT(temp) AS temps PATTERN (S A* B) DEFINE S AS phase='start', A AS phase='during', B AS phase='due');
