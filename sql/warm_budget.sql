-- Which products have used up their budget of time above a limit, over all excursions and all sites?
DECLARE product = 'vaccine';
DECLARE above_c = 8;
DECLARE minutes = 90;

CREATE GLOBAL VIEW excursions LONGER THAN :minutes MINUTES IN TOTAL AS
SELECT temp, zone FROM status WHERE type = :product AND temp > :above_c;

-- The pattern spans all excursions, so `since` is the start of the first and `warmest` the peak of any.
SELECT `time`, tag_id, since, warmest, zone
FROM excursions MATCH_RECOGNIZE (
    PARTITION BY tag_id ORDER BY rowtime
    MEASURES B.`time` AS `time`, B.since AS since, MAX(temp) AS warmest, B.zone AS zone
    PATTERN (S A*? B) DEFINE S AS phase = 'start', B AS phase = 'due'
);
