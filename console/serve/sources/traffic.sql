-- Counts the events with ids from :first to :last into `traffic`.
WITH moves AS MATERIALIZED (
    SELECT event.site, event.time / :step * :step AS time, event.location, event.kind,
           earlier.location AS left_location, earlier.kind AS left_kind
    FROM events AS event
    LEFT JOIN events AS earlier ON earlier.id = (
        SELECT id FROM events
        WHERE site = event.site AND tag_id = event.tag_id AND time <= event.time AND (time < event.time OR id < event.id)
        ORDER BY time DESC, id DESC
        LIMIT 1
    )
    WHERE event.id BETWEEN :first AND :last
)
INSERT INTO traffic
SELECT site, location, kind, time, COUNT(*), SUM(location IS NOT left_location), 0 FROM moves GROUP BY 1, 2, 3, 4
UNION ALL
SELECT site, left_location, left_kind, time, 0, 0, COUNT(*) FROM moves WHERE left_location NOTNULL GROUP BY 1, 2, 3, 4
ON CONFLICT DO UPDATE SET came = came + excluded.came, visits = visits + excluded.visits, went = went + excluded.went
