-- A row whenever an object was moved to another container or taken out.
SELECT `time`, site, tag_id, old_container, container AS new_container,
    CAST(TO_TIMESTAMP_LTZ(other_ms, 3) AS TIMESTAMP(3)) AS detected, type, container_type AS new_container_type,
    rowtime {further}
FROM {feed}
WHERE for_view = 'changes'
