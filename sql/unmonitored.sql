-- Which cold products have had no temperature for too long, at a site or on the way to it?
DECLARE product = 'frozen';
DECLARE hours = 1;

CREATE GLOBAL VIEW unmeasured LONGER THAN :hours HOURS AS
SELECT location, zone
FROM status
WHERE type = :product AND temp IS NULL;

SELECT `time`, tag_id, since, location, zone FROM unmeasured WHERE phase = 'due';
