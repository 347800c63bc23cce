"""The limits on input. Each is far above real use, and keeps a wrong file from taking all the time or memory."""

LINE_BYTES = 1 << 20
JSON_VALUE_BYTES = 64 << 20
JSON_DEPTH = 16
LINES_ABOVE_HEADER = 200
COLUMNS = 1000
LINES_IN_A_ROW = 50
ID_CHARS = 256
READERS = 250_000
SPAN_DAYS = 3660
# Shorter than the gap that separates recordings, so that no stay reaches into one that is set aside.
STAY_DAYS = 28
# Reads filled in for stays: those of files lie on disk, those of a batch of messages in memory.
FILLED_IN_READS = 500_000_000
FILLED_IN_READS_PER_BATCH = 10_000_000
SITE_FILE_BYTES = 64 << 20
# How much of a rejected row is kept beside its file and line.
REJECTED_TEXT_CHARS = 4096
