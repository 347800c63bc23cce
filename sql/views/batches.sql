-- All that one global view has to know of a round, as one JSON text, so that Python is called once and not per row.
-- A round's rows share one rowtime, so the window closes with the round.
SELECT '[{reader},' || CAST(MAX(round_ms) AS STRING) || ',[' || ARRAY_JOIN(ARRAY_AGG(item), ',') || ']]'
FROM TABLE(TUMBLE(TABLE items, DESCRIPTOR(rowtime), INTERVAL '0.001' SECOND))
GROUP BY site, window_start, window_end
