SELECT * FROM status MATCH_RECOGNIZE (PARTITION BY tag_id ORDER BY rowtime MEASURES B.`time` AS `time`, B.zone AS zone
 PATTERN (S A*? B) DEFINE S AS location='belt' AND kind='case', A AS TRUE, B AS B.`time` > S.`time` + INTERVAL '4' HOUR);
