-- A row whenever an object goes through a door or past a belt reader. Direction and `read` borrow other views' columns,
-- since the feed's row type can be part of a saved query's state.
SELECT `time`, site, tag_id, location, kind AS direction, container, confidence, on_route AS `read`, type,
    container_type, rowtime {further}
FROM {feed}
WHERE for_view = 'passes'
