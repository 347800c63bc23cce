-- For `rfinfer query` alone: each object at the end of a site's last run, as stock.csv has it.
SELECT site, tag_id, kind, type, zone, location, container, confidence,
    CAST(TO_TIMESTAMP_LTZ(last_read, 3) AS TIMESTAMP(3)) AS last_read, last_location {further}
FROM {feed}
