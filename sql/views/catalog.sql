-- A row for each tag of the catalog, and another whenever its entry changes.
SELECT site, tag_id, kind, type, rowtime {further}
FROM {feed}
WHERE for_view = 'catalog'
