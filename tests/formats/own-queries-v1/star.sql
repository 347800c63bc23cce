SELECT e.*, c.sku AS s2 FROM (SELECT `time`, tag_id, container FROM events) e JOIN catalog c ON e.container = c.tag_id
