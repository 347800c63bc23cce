-- Which objects fell silent where a reader should hear them, or have not been heard anywhere for too long?
DECLARE minutes = 120;
DECLARE least_reads = 20;
DECLARE hours = 168;

SELECT `time`, tag_id, last_read AS since, type, zone, last_location, container,
    CASE WHEN silent_s >= :hours * 3600 THEN 'not heard of' ELSE 'fell silent' END AS reason
FROM silences
WHERE (silent_s >= :minutes * 60 AND previous_s < :minutes * 60 AND audible AND read_count >= :least_reads)
    OR (silent_s >= :hours * 3600 AND previous_s < :hours * 3600);
