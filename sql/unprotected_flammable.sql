-- Which flammable items are not in a fireproof case?
DECLARE product = 'flammable';
DECLARE fireproof = 'fireproof';
-- A first guess raises no alert: an unsure one starts nothing, and the next reader has some minutes to correct it.
DECLARE sure = 0.8;
DECLARE minutes = 5;

CREATE GLOBAL VIEW unprotected LONGER THAN :minutes MINUTES AS
SELECT location, container, ROUND(confidence, 2) AS confidence
FROM status
WHERE type = :product AND NOT ARRAY_CONTAINS(packed_in, :fireproof) AND CASE WHEN confidence >= :sure THEN TRUE END;

SELECT `time`, tag_id, since, location, container, confidence
FROM unprotected MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, B.location AS location, B.container AS container,
        B.confidence AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
