-- Q2 of the paper: which frozen food has stood in a warm place for too long, whatever it is packed in?
DECLARE product = 'frozen';
DECLARE above_c = 10;
DECLARE hours = 10;

CREATE GLOBAL VIEW exposure LONGER THAN :hours HOURS AS
SELECT temp, ROUND(confidence, 2) AS confidence
FROM status
WHERE type = :product AND temp > :above_c;

SELECT `time`, tag_id, since, temps, confidence
FROM exposure MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, ARRAY_AGG(temp) AS temps, B.confidence AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
