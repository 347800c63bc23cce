CREATE TABLE raw_reads (
    `time` TIMESTAMP_LTZ(3),
    tag_id STRING,
    reader_id STRING,{rssi}
    -- The format knows no header, so that line becomes a row without a time.
    rowtime AS COALESCE(`time`, TO_TIMESTAMP_LTZ(0, 3)),
    WATERMARK FOR rowtime AS rowtime - INTERVAL '1' SECOND
) WITH (
    'connector' = 'filesystem',
    'path' = '{uri}',
    'format' = 'csv',
    'csv.ignore-parse-errors' = 'true'
)
