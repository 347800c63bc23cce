-- The feed for windows over `time`. Its rowtime is not shifted, so its watermark has to be held back instead.
-- The second half has no rows, and does just that: an interval join delays watermarks by the length of its interval.
SELECT * FROM {feed}
UNION ALL
SELECT a.*
FROM {feed} AS a JOIN {feed} AS b
    ON a.site = b.site AND b.rowtime BETWEEN a.rowtime AND a.rowtime + INTERVAL '{delay}' DAY TO SECOND
WHERE a.for_view = '' AND b.for_view = ''
