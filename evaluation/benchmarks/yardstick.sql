INSERT INTO counts
SELECT reader_id, window_start, COUNT(`time`) AS read_count
FROM TABLE(TUMBLE(TABLE raw_reads, DESCRIPTOR(rowtime), INTERVAL '5' MINUTES))
GROUP BY reader_id, window_start, window_end
