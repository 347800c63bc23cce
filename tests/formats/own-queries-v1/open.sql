CREATE GLOBAL VIEW w AS SELECT temp FROM status WHERE container_type = 'carton' AND temp > 8;
SELECT `time`, tag_id, since FROM w MATCH_RECOGNIZE (PARTITION BY tag_id ORDER BY rowtime
 MEASURES B.`time` AS `time`, B.since AS since, B.replayed AS replayed PATTERN (S A*? B) DEFINE S AS phase='start', A AS phase='during', B AS B.phase='during' AND B.elapsed_s > 16000) WHERE NOT replayed;
