"""The rows behind the query views, and open matches. Only the two `_function` modules know of Flink."""
