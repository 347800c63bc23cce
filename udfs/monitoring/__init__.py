"""The bookkeeping behind the query views, as plain Python. `udfs.views` and `udfs.matches` put it into Flink."""
