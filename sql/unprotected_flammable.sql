-- Which flammable items are not in a fireproof case?
DECLARE product = 'flammable';
DECLARE fireproof = 'fireproof';
-- The time that the next reader has to correct a first guess.
DECLARE minutes = 5;

CREATE GLOBAL VIEW unprotected LONGER THAN :minutes MINUTES AS
SELECT location, container, ROUND(confidence, 2) AS confidence
FROM status
WHERE type = :product AND NOT ARRAY_CONTAINS(surely_in, :fireproof)
CONFIRMED BY NOT ARRAY_CONTAINS(maybe_in, :fireproof);

SELECT `time`, tag_id, since, location, container, confidence
FROM unprotected MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, B.location AS location, B.container AS container,
        B.confidence AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
