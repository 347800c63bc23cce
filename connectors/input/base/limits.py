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
SITE_FILE_BYTES = 64 << 20
# How much of a rejected row is kept beside its file and line.
REJECTED_TEXT_CHARS = 4096
