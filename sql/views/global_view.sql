-- What a query's global view shows: the rows of each object's runs, from all sites.
SELECT `time`, site, tag_id,
    CAST(TO_TIMESTAMP_LTZ(since_ms, 3) AS TIMESTAMP(3)) AS since, (time_ms - since_ms) / 1000 AS elapsed_s,
    phase, replayed, rowtime {values}
FROM {runs}
WHERE reader = {reader}
