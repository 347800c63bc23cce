-- A row whenever an object's location, container or zone changes.
SELECT `time`, site, tag_id, kind, location, container, confidence, type, container_type, rowtime,
    further[CARDINALITY(further)] AS zone {further}
FROM {feed}
WHERE for_view = 'events'
