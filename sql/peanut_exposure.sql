-- Which food with peanuts has shared a location with other cases of food for too long?
DECLARE product = 'peanuts';
DECLARE food = 'food';
DECLARE hours = 1;

CREATE GLOBAL VIEW contact LONGER THAN :hours HOURS AS
SELECT location, ROUND(confidence, 2) AS confidence
FROM status
WHERE type = :product AND ARRAY_CONTAINS(beside, :food);

SELECT `time`, tag_id, since, location, confidence
FROM contact MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, B.location AS location, B.confidence AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
