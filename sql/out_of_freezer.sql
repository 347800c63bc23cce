-- Q1 of the paper: which frozen products have been out of a freezer, in the warm, for too long?
DECLARE product = 'frozen';
DECLARE freezer = 'freezer';
DECLARE above_c = 0;
DECLARE hours = 6;

CREATE GLOBAL VIEW exposure LONGER THAN :hours HOURS AS
-- While it may be in a freezer the question is open, and the row has no say in the alert's confidence.
SELECT temp, CASE WHEN NOT ARRAY_CONTAINS(maybe_in, :freezer) THEN ROUND(packing_confidence, 2) END AS confidence
FROM status
WHERE type = :product AND NOT ARRAY_CONTAINS(surely_in, :freezer) AND temp > :above_c
-- Where it may be in either a freezer or a carton, the clock runs but the alert waits until the two part.
CONFIRMED BY NOT ARRAY_CONTAINS(maybe_in, :freezer);

SELECT `time`, tag_id, since, temps, confidence
FROM exposure MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, ARRAY_AGG(temp) AS temps, MIN(confidence) AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
