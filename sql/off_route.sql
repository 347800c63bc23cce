-- Which pallets have left their intended route? One alert until the pallet is back on it.
DECLARE kind = 'pallet';
DECLARE seconds = 0;

CREATE GLOBAL VIEW detour LONGER THAN :seconds SECONDS AS
SELECT location, ROUND(confidence, 2) AS confidence
FROM status
WHERE kind = :kind AND NOT on_route;

SELECT `time`, tag_id, since, location, confidence
FROM detour MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, S.location AS location, B.confidence AS confidence
    PATTERN (S A* B)
    DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due'
);
