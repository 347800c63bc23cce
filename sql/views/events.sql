-- A row whenever an object's location or container changes.
SELECT `time`, site, tag_id, kind, location, container, confidence, type, container_type, rowtime {further}
FROM {feed}
WHERE for_view = 'events'
