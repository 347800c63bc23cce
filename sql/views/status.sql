-- An object in its surroundings, whenever they change and at each heartbeat. A row names its readers in a bit mask.
SELECT `time`, site, tag_id, kind, location, container, confidence, type, container_type, packed_in, surely_in,
    maybe_in, beside, temp, CAST(TO_TIMESTAMP_LTZ(other_ms, 3) AS TIMESTAMP(3)) AS temp_time, on_route, rowtime,
    further[CARDINALITY(further)] AS zone,
    CAST(TO_TIMESTAMP_LTZ(CAST(further[CARDINALITY(further) - 1] AS BIGINT), 3) AS TIMESTAMP(3)) AS last_read,
    CAST(further[CARDINALITY(further) - 2] AS DOUBLE) AS packing_confidence {further}
FROM {feed}
WHERE for_view = 'status' AND MOD(readers / {bit}, 2) = 1
