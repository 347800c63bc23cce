SELECT tag_id, reader_id, rowtime FROM raw_reads WHERE `time` IS NOT NULL
