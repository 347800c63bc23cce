"""The inference core. Nothing here imports Flink or touches a user's files."""
