CREATE TABLE counts (reader_id STRING, window_start TIMESTAMP(3), read_count BIGINT)
WITH ('connector' = 'filesystem', 'path' = '{uri}', 'format' = 'csv')
