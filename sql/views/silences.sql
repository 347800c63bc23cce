-- A row whenever the time for which an object at the site has not been read reaches a further step.
SELECT `time`, site, tag_id, kind, location AS last_location, container, confidence, type, container_type,
    CAST(TO_TIMESTAMP_LTZ(other_ms, 3) AS TIMESTAMP(3)) AS last_read, on_route AS audible,
    further[CARDINALITY(further)] AS zone,
    CAST(further[CARDINALITY(further) - 1] AS BIGINT) AS silent_s,
    CAST(further[CARDINALITY(further) - 2] AS BIGINT) AS previous_s,
    CAST(further[CARDINALITY(further) - 3] AS BIGINT) AS read_count,
    rowtime {further}
FROM {feed}
WHERE for_view = 'silences'
